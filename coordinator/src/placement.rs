//! Places actors on hosts by a consistent-hash ring with bounded load.
//!
//! The ring alone balances badly, so an actor passes over hosts that have their share. Shards and directories are
//! balanced apart, since their work differs.

use consistent_hash_ring::RingBuilder;
use nearway_common::message::Address;
use xxhash_rust::xxh3::Xxh3DefaultBuilder;

const VIRTUAL_NODES: usize = 256;

/// For each actor, the index of its host. Empty if there are no hosts.
pub fn place(shards: usize, hosts: &[String]) -> Vec<(Address, usize)> {
    if hosts.is_empty() {
        return Vec::new();
    }
    let ring = RingBuilder::new(Xxh3DefaultBuilder).vnodes(VIRTUAL_NODES).nodes(hosts).build();
    let (shards, owners): (Vec<_>, Vec<_>) = Address::all(shards).partition(|actor| matches!(actor, Address::Shard(_)));
    let mut placed = Vec::new();
    for actors in [owners, shards] {
        let (share, mut spare) = (actors.len() / hosts.len(), actors.len() % hosts.len());
        let mut loads = vec![0; hosts.len()];
        for actor in actors {
            let in_ring_order =
                ring.replicas(key(actor)).filter_map(|host| hosts.iter().position(|other| other == host));
            let host = { in_ring_order }.find(|&host| loads[host] < share + usize::from(spare > 0)).unwrap_or_default();
            loads[host] += 1;
            spare -= usize::from(loads[host] > share);
            placed.push((actor, host));
        }
    }
    placed
}

/// Of a fixed width, so that every platform hashes it alike.
fn key(actor: Address) -> u64 {
    match actor {
        Address::Registry => 0,
        Address::Directory(directory) => 1 << 32 | u64::from(directory.0),
        Address::Shard(shard) => 2 << 32 | u64::from(shard.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shard_hosts(shards: usize, hosts: usize) -> Vec<usize> {
        let hosts: Vec<String> = (0..hosts).map(|host| format!("host-{host}")).collect();
        let placed = place(shards, &hosts).into_iter();
        placed.filter(|(actor, _)| matches!(actor, Address::Shard(_))).map(|(_, host)| host).collect()
    }

    #[test]
    fn loads_differ_by_at_most_one() {
        for (shards, hosts) in [(1, 4), (12, 5), (16, 2), (100, 7), (1024, 64)] {
            let placed = shard_hosts(shards, hosts);
            let loads: Vec<usize> = (0..hosts).map(|host| placed.iter().filter(|&&of| of == host).count()).collect();
            assert_eq!(placed.len(), shards);
            assert!(loads.iter().max().unwrap() - loads.iter().min().unwrap() <= 1, "{loads:?}");
        }
    }

    #[test]
    fn a_new_host_leaves_most_shards_where_they_are() {
        let moved = shard_hosts(256, 7).into_iter().zip(shard_hosts(256, 8)).filter(|(old, new)| old != new).count();
        assert!((32..64).contains(&moved), "{moved} moved");
    }

    #[test]
    fn the_placement_is_pinned() {
        assert_eq!(shard_hosts(8, 3), [1, 2, 2, 1, 0, 1, 2, 0]);
    }
}
