//! The leader's one decision: the table that follows from the present one and from the nodes' leases.
//!
//! An actor whose holder has gone gets a new one at once. Otherwise it moves in three tables: a successor is named and
//! prepares, the holder is told to close, and when it has the successor is appointed.

use std::collections::{BTreeMap, BTreeSet};

use nearway_map::{Epoch, Name};
use nearway_protocol::{ActorId, Layout, Stage};
use nearway_runtime::cluster::{Host, HostId, Lease, MemberRole, Placement, PlacementTable};

use super::{placement, reload};

/// `leases` are all that are alive, and `layout` is theirs. `ready` is the stage of a swap whose new actors are known to
/// be ready. `None` if the table can stay as it is.
pub fn next_table(
    old: &PlacementTable,
    epoch: Epoch,
    (layout, leases): (&Layout, &[&Lease]),
    ready: Option<Stage>,
) -> Option<PlacementTable> {
    let mut table = PlacementTable { epoch, ..old.clone() };
    if table.topology.serving.0.is_empty() {
        table.topology.serving = layout.clone();
    }
    place(&mut table, leases);
    if reload::advance(&mut table, leases, ready) {
        place(&mut table, leases);
    }
    (PlacementTable { epoch: old.epoch, ..table.clone() } != *old).then_some(table)
}

/// Whether every actor that has a holder runs there.
pub fn are_all_open(table: &PlacementTable, leases: &[&Lease]) -> bool {
    table.placements.values().all(|placement| {
        let holder = leases.iter().find(|lease| Some(lease.id) == placement.holder);
        holder.is_some_and(|it| it.report.applied >= placement.epoch && !it.report.is_starting)
    })
}

/// The host that each actor should have. An actor of the old maps gets none once a swap is past its point of no return.
fn wanted_hosts(table: &PlacementTable, staying: &[(&str, HostId)]) -> BTreeMap<ActorId, Option<HostId>> {
    let (topology, names) = (&table.topology, Vec::from_iter(staying.iter().map(|&(name, _)| name)));
    let number = |id: Option<HostId>| staying.iter().position(|&(_, host)| Some(host) == id);
    let present = |actor| table.placements.get(&actor).and_then(|it| number(it.successor).or(number(it.holder)));
    let layouts =
        topology.swap.iter().map(|swap| &swap.next).chain((!topology.is_switching()).then_some(&topology.serving));
    let placed = layouts.flat_map(|layout| placement::place(layout.actors(), &names, present));
    placed.map(|(actor, host)| (actor, host.map(|host| staying[host].1))).collect()
}

fn place(table: &mut PlacementTable, leases: &[&Lease]) {
    let nodes: Vec<(&Name, &Lease)> = leases
        .iter()
        .filter_map(|&lease| if let MemberRole::Node(name) = &lease.role { Some((name, lease)) } else { None })
        .collect();
    let staying = nodes.iter().filter(|(_, lease)| !lease.report.is_leaving).map(|(name, it)| (name.as_str(), it.id));
    let (wanted, running) =
        (wanted_hosts(table, &Vec::from_iter(staying)), BTreeSet::from_iter(table.topology.actors()));
    let lease = |id: Option<HostId>| leases.iter().copied().find(|lease| Some(lease.id) == id);
    // A directory that starts serves nothing until it has heard from every shard, so none moves while one is starting.
    let (all_serving, epoch) = (are_all_open(table, leases), table.epoch);
    let step = |&actor: &ActorId| {
        let placement = table.placements.get(&actor).copied().unwrap_or_default();
        let next = match (lease(placement.holder), wanted.get(&actor)) {
            (holder, _) if !running.contains(&actor) => advance(placement, actor, epoch, true, holder, None),
            // The swap moves it anyway.
            (Some(_), _) if actor == ActorId::REGISTRY && table.topology.is_switching() => placement,
            (holder, Some(&wanted)) => {
                let prepared = lease(placement.successor).filter(|_| placement.closing.is_some());
                advance(placement, actor, epoch, all_serving, holder, prepared.or(lease(wanted)))
            }
            (holder, None) => holder.map(|_| placement)?,
        };
        next.holder.map(|_| (actor, next))
    };
    table.placements = running.iter().chain(table.placements.keys()).filter_map(step).collect();
    let is_named = |id| table.placements.values().any(|it| it.holder == Some(id) || it.successor == Some(id));
    let hosts = nodes.iter().filter(|(_, lease)| is_named(lease.id));
    table.hosts = hosts.map(|&(name, lease)| Host { id: lease.id, name: name.clone(), peer: lease.peer }).collect();
}

fn advance(
    placement: Placement,
    actor: ActorId,
    epoch: Epoch,
    all_serving: bool,
    holder: Option<&Lease>,
    wanted: Option<&Lease>,
) -> Placement {
    let successor = wanted.map(|wanted| wanted.id);
    let is_prepared = wanted.is_some_and(|it| placement.successor == successor && it.report.prepared.contains(&actor));
    let is_handed_over = placement.closing.is_some() && is_prepared;
    let appointed = Placement { holder: successor, epoch, successor: None, closing: None, is_handed_over };
    let Some(holder) = holder else { return appointed };
    match placement.closing {
        Some(since) if holder.report.applied >= since && !holder.report.closing.contains(&actor) => appointed,
        Some(_) => Placement { successor, ..placement },
        None if successor == placement.holder => Placement { successor: None, ..placement },
        None => {
            let is_ready = is_prepared || wanted.is_none();
            let closing = (is_ready && (all_serving || holder.report.is_leaving)).then_some(epoch);
            Placement { successor, closing, ..placement }
        }
    }
}

#[cfg(test)]
mod tests {
    use nearway_map::ShardId;
    use nearway_protocol::{Address, NetworkLayout};
    use nearway_runtime::cluster::{KvRevision, PeerId, Report};

    use super::*;

    const SHARD: ActorId = ActorId { address: Address::Shard(ShardId(0)), ..ActorId::REGISTRY };

    fn layout() -> Layout {
        Layout(vec![NetworkLayout { name: "car".into(), version: SHARD.network, fingerprint: "map".into(), shards: 1 }])
    }

    fn node(id: u64, report: Report) -> Lease {
        let role = MemberRole::Node(id.to_string().into());
        Lease {
            role,
            peer: PeerId(id),
            id: KvRevision(id),
            layout: layout(),
            reloaded: None,
            is_admitted: true,
            report,
        }
    }

    /// Lets the leader do all that it can, and returns the shard's holder, its successor, and whether it is closing.
    fn settle(table: &mut PlacementTable, nodes: &[&Lease]) -> (Option<u64>, Option<u64>, bool) {
        while let Some(next) = next_table(table, Epoch(table.epoch.0 + 1), (&layout(), nodes), None) {
            *table = next;
        }
        let placement = table.placements[&SHARD];
        (placement.holder.map(|id| id.0), placement.successor.map(|id| id.0), placement.closing.is_some())
    }

    #[test]
    fn a_successor_is_appointed_only_when_it_is_prepared_and_the_holder_has_closed() {
        let (table, mut old, mut new) =
            (&mut PlacementTable::default(), node(1, Report::default()), node(2, Report::default()));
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
        let (table, mut old) = (&mut PlacementTable::default(), node(1, Report::default()));
        settle(table, &[&old]);
        let new = node(2, Report { prepared: layout().actors().collect(), ..Report::default() });
        for (applied, is_starting, closes) in [(0, false, false), (1, true, false), (1, false, true)] {
            old.report = Report { applied: Epoch(applied), is_starting, ..Report::default() };
            settle(table, &[&old, &new]);
            assert_eq!(table.placements.values().any(|placement| placement.closing.is_some()), closes);
        }
    }

    #[test]
    fn a_holder_without_a_lease_is_replaced_at_once_under_a_new_epoch() {
        let table = &mut PlacementTable::default();
        settle(table, &[&node(1, Report::default())]);
        let first = table.placements[&SHARD].epoch;
        assert_eq!(settle(table, &[&node(2, Report::default())]), (Some(2), None, false));
        assert!(table.placements[&SHARD].epoch > first && table.host(KvRevision(1)).is_none());
    }
}
