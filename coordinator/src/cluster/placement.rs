//! Places actors on hosts by a consistent-hash ring with bounded load.
//!
//! The ring alone balances badly, so every host has a quota, and an actor passes over hosts that have theirs. An actor
//! stays where it is unless its host has gone or is over its quota, so a change moves no more than it must. Each
//! network's shards and the other actors are balanced apart, since their work differs.

use std::collections::BTreeMap;

use consistent_hash_ring::RingBuilder;
use nearway_protocol::{ActorId, Address};
use xxhash_rust::xxh3::Xxh3DefaultBuilder;

const VIRTUAL_NODES: usize = 256;

/// For each actor, the index of its host; `None` if there are no hosts. `present` says where it is now.
pub fn place(
    actors: impl Iterator<Item = ActorId>,
    hosts: &[&str],
    present: impl Fn(ActorId) -> Option<usize>,
) -> BTreeMap<ActorId, Option<usize>> {
    let mut groups = BTreeMap::<_, Vec<ActorId>>::new();
    for actor in actors {
        groups.entry(actor.address.shard().map_or(usize::MAX, |_| actor.network.id.index())).or_default().push(actor);
    }
    let (mut all, mut loads) = (BTreeMap::new(), vec![0; hosts.len()]);
    for actors in groups.into_values() {
        let mut placed: Vec<Option<usize>> = actors.iter().map(|&actor| present(actor)).collect();
        if !hosts.is_empty() {
            let own = balance(&actors, &mut placed, hosts, &loads);
            loads.iter_mut().zip(own).for_each(|(load, own)| *load += own);
        }
        all.extend(actors.into_iter().zip(placed));
    }
    all
}

/// Returns each host's load.
fn balance(actors: &[ActorId], placed: &mut [Option<usize>], hosts: &[&str], other_loads: &[usize]) -> Vec<usize> {
    let mut loads = vec![0; hosts.len()];
    placed.iter().flatten().for_each(|&host| loads[host] += 1);
    let quotas = quotas(actors.len(), &loads, other_loads);
    if loads == quotas {
        return loads;
    }
    // Every actor's first choice on the ring is tried before any second choice.
    let ring = RingBuilder::new(Xxh3DefaultBuilder).vnodes(VIRTUAL_NODES).nodes(hosts).build();
    let number = |name: &&str| hosts.iter().position(|host| host == name);
    let choices: Vec<Vec<usize>> =
        actors.iter().map(|&actor| ring.replicas(key(actor)).filter_map(number).collect()).collect();
    for rank in 0..hosts.len() {
        for (at, choices) in placed.iter_mut().zip(&choices) {
            if let Some(&host) = choices.get(rank)
                && loads[host] < quotas[host]
                && at.is_none_or(|old| loads[old] > quotas[old])
            {
                at.replace(host).into_iter().for_each(|old| loads[old] -= 1);
                loads[host] += 1;
            }
        }
    }
    loads
}

/// Equal shares. What is left over goes first to hosts that would be idle, and then to those that have it already.
fn quotas(actors: usize, loads: &[usize], other_loads: &[usize]) -> Vec<usize> {
    let (share, spare) = (actors / loads.len(), actors % loads.len());
    let mut order: Vec<usize> = (0..loads.len()).collect();
    order.sort_by_key(|&host| (share + other_loads[host] > 0, loads[host] <= share, other_loads[host]));
    let mut quotas = vec![share; loads.len()];
    order[..spare].iter().for_each(|&host| quotas[host] += 1);
    quotas
}

/// Of a fixed width, so that every platform hashes it alike.
fn key(actor: ActorId) -> u64 {
    let in_network = match actor.address {
        Address::Registry => 0,
        Address::Live => 1,
        Address::Profiles => 2,
        Address::Monitors => 3,
        Address::Learned => 4,
        Address::Directory(directory) | Address::DirectoryIn(_, directory) => 1 << 32 | u64::from(directory.0),
        Address::Shard(shard) => 2 << 32 | u64::from(shard.0),
    };
    u64::from(actor.network.id.0) << 40 | in_network
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const OWNERS: usize = 21;

    /// The name of each actor's host.
    fn placed(shards: usize, hosts: &[String], before: &[String]) -> Vec<String> {
        let names: Vec<&str> = hosts.iter().map(String::as_str).collect();
        let present = |actor: ActorId| hosts.iter().position(|host| Some(host) == before.get(actor.address.index()));
        let actors = || Address::all(shards).map(|address| ActorId { address, ..ActorId::REGISTRY });
        let placed = place(actors(), &names, present);
        actors().map(|actor| hosts[placed[&actor].unwrap()].clone()).collect()
    }

    #[test]
    fn through_joins_and_leaves_loads_stay_even_and_only_what_must_moves() {
        for seed in 0..40 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let shards = [1, 5, 12, 64, 1024][seed as usize % 5];
            let mut hosts = vec!["first".to_owned()];
            let mut before = placed(shards, &hosts, &[]);
            for step in 0..25 {
                let changed = if hosts.len() > 1 && rng.random_bool(0.3) {
                    hosts.remove(rng.random_range(0..hosts.len()))
                } else {
                    hosts.push(format!("host-{step}"));
                    format!("host-{step}")
                };
                let after = placed(shards, &hosts, &before);
                for class in [&after[..OWNERS], &after[OWNERS..]] {
                    let loads = || hosts.iter().map(|host| class.iter().filter(|of| *of == host).count());
                    assert!(loads().max().unwrap() - loads().min().unwrap() <= 1, "seed {seed}");
                }
                assert!(hosts.len() > after.len() || hosts.iter().all(|host| after.contains(host)), "seed {seed}");
                let mut moves = before.iter().zip(&after).skip(OWNERS).filter(|(old, new)| old != new);
                assert!(moves.all(|(old, new)| *old == changed || *new == changed), "seed {seed}");
                assert_eq!(placed(shards, &hosts, &after), after, "seed {seed}");
                before = after;
            }
        }
    }

    #[test]
    fn the_placement_is_pinned() {
        let hosts = ["a", "b", "c"].map(String::from);
        assert_eq!(placed(8, &hosts, &[])[OWNERS..].concat(), "aababcbc");
    }
}
