//! The leader's one decision: the table that follows from the present one and from the nodes' leases.
//!
//! An actor whose holder has gone gets a new one at once. Otherwise it moves in three tables: a successor is named and
//! prepares, the holder is told to close, and when it has the successor is appointed.

use nearway_map::{Epoch, Name};
use nearway_protocol::Address;
use nearway_runtime::cluster::{Host, HostId, Lease, MemberRole, Placement, PlacementTable};

use super::placement;

/// `leases` are all that are alive. `None` if the table can stay as it is.
pub fn next_table(old: &PlacementTable, epoch: Epoch, shards: usize, leases: &[&Lease]) -> Option<PlacementTable> {
    let nodes: Vec<(&Name, &Lease)> = leases
        .iter()
        .filter_map(|&lease| if let MemberRole::Node(name) = &lease.role { Some((name, lease)) } else { None })
        .collect();
    let (names, staying): (Vec<&str>, Vec<HostId>) = nodes
        .iter()
        .filter(|(_, lease)| !lease.report.is_leaving)
        .map(|(name, lease)| (name.as_str(), lease.id))
        .unzip();
    let placement = |address: Address| old.placement(address).copied().unwrap_or_default();
    let number = |id: Option<HostId>| staying.iter().position(|&host| Some(host) == id);
    let wanted =
        placement::place(shards, &names, |at| number(placement(at).successor).or(number(placement(at).holder)));
    let lease = |id: Option<HostId>| leases.iter().copied().find(|lease| Some(lease.id) == id);
    // A directory that starts serves nothing until it has heard from every shard, so none moves while one is starting.
    let is_open = |placement: &Placement| {
        lease(placement.holder).is_some_and(|it| it.report.applied >= placement.epoch && !it.report.is_starting)
    };
    let all_serving = old.placements.iter().all(is_open);
    let step = |(address, wanted): (Address, Option<usize>)| {
        let (placement, wanted) = (placement(address), wanted.map(|host| staying[host]));
        advance(placement, address, epoch, all_serving, lease(placement.holder), lease(wanted))
    };
    let posts: Vec<Placement> = Address::all(shards).zip(wanted).map(step).collect();
    let is_named =
        |id: HostId| posts.iter().any(|placement| placement.holder == Some(id) || placement.successor == Some(id));
    let hosts = nodes.iter().filter(|(_, lease)| is_named(lease.id));
    let hosts = hosts.map(|&(name, lease)| Host { id: lease.id, name: name.clone(), peer: lease.peer }).collect();
    let fingerprint = leases.first()?.fingerprint.clone();
    (posts != old.placements).then_some(PlacementTable {
        epoch,
        fingerprint,
        network: old.network,
        hosts,
        placements: posts,
    })
}

fn advance(
    placement: Placement,
    address: Address,
    epoch: Epoch,
    all_serving: bool,
    holder: Option<&Lease>,
    wanted: Option<&Lease>,
) -> Placement {
    let successor = wanted.map(|wanted| wanted.id);
    let appoint = |is_handed_over| match successor {
        Some(_) => Placement { holder: successor, epoch, successor: None, closing: None, is_handed_over },
        None => Placement::default(),
    };
    let Some(holder) = holder else { return appoint(placement.closing.is_some()) };
    match placement.closing {
        Some(since) if holder.report.applied >= since && !holder.report.closing.contains(&address) => appoint(true),
        Some(_) => Placement { successor, ..placement },
        None if successor == placement.holder => Placement { successor: None, ..placement },
        None => {
            let is_ready = wanted
                .is_none_or(|wanted| placement.successor == successor && wanted.report.prepared.contains(&address));
            let closing = (is_ready && (all_serving || holder.report.is_leaving)).then_some(epoch);
            Placement { successor, closing, ..placement }
        }
    }
}

#[cfg(test)]
mod tests {
    use nearway_map::ShardId;
    use nearway_runtime::cluster::{KvRevision, NodeReport, PeerId};

    use super::*;

    const SHARD: Address = Address::Shard(ShardId(0));

    fn node(id: u64, report: NodeReport) -> Lease {
        let (seat, fingerprint) = (MemberRole::Node(id.to_string().into()), "map".into());
        Lease { role: seat, peer: PeerId(id), id: KvRevision(id), fingerprint, is_admitted: true, report }
    }

    /// Lets the leader do all that it can, and returns the shard's holder, its successor, and whether it is closing.
    fn settle(table: &mut PlacementTable, nodes: &[&Lease]) -> (Option<u64>, Option<u64>, bool) {
        while let Some(next) = next_table(table, Epoch(table.epoch.0 + 1), 1, nodes) {
            *table = next;
        }
        let placement = table.placement(SHARD).unwrap();
        (placement.holder.map(|id| id.0), placement.successor.map(|id| id.0), placement.closing.is_some())
    }

    #[test]
    fn a_successor_is_appointed_only_when_it_is_prepared_and_the_holder_has_closed() {
        let (table, mut old, mut new) =
            (&mut PlacementTable::default(), node(1, NodeReport::default()), node(2, NodeReport::default()));
        assert_eq!(settle(table, &[&old]), (Some(1), None, false));
        old.report.is_leaving = true;
        assert_eq!(settle(table, &[&old, &new]), (Some(1), Some(2), false));
        new.report.prepared.push(SHARD);
        assert_eq!(settle(table, &[&old, &new]), (Some(1), Some(2), true));
        (old.report.applied, old.report.closing) = (table.epoch, vec![SHARD]);
        assert_eq!(settle(table, &[&old, &new]), (Some(1), Some(2), true));
        old.report.closing.clear();
        assert_eq!(settle(table, &[&old, &new]), (Some(2), None, false));
    }

    #[test]
    fn no_actor_is_closed_for_the_sake_of_balance_while_another_is_starting() {
        let (table, mut old) = (&mut PlacementTable::default(), node(1, NodeReport::default()));
        settle(table, &[&old]);
        let new = node(2, NodeReport { prepared: Address::all(1).collect(), ..NodeReport::default() });
        for (applied, is_starting, closes) in [(0, false, false), (1, true, false), (1, false, true)] {
            old.report = NodeReport { applied: Epoch(applied), is_starting, ..NodeReport::default() };
            settle(table, &[&old, &new]);
            assert_eq!(table.placements.iter().any(|placement| placement.closing.is_some()), closes);
        }
    }

    #[test]
    fn a_holder_without_a_lease_is_replaced_at_once_under_a_new_epoch() {
        let table = &mut PlacementTable::default();
        settle(table, &[&node(1, NodeReport::default())]);
        let first = table.placement(SHARD).unwrap().epoch;
        assert_eq!(settle(table, &[&node(2, NodeReport::default())]), (Some(2), None, false));
        assert!(table.placement(SHARD).unwrap().epoch > first && table.host(KvRevision(1)).is_none());
    }
}
