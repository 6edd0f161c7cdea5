//! A reload in a cluster. Any coordinator enters it in the placement table. Every process then reads its files, and if
//! all have found the same new maps, the leader takes the table through the stages of a swap.
//!
//! All its state is in the table and the leases, so any later leader carries it on.

use std::collections::BTreeSet;

use nearway_map::Epoch;
use nearway_protocol::{Code, Error, Layout, Stage, Swap};
use nearway_runtime::cluster::{Lease, Member, MemberRole, PlacementTable, Reload};

use super::plan;
use crate::service::{ReloadRequest, ReloadRequests};

/// A requester that misses its outcome among so many asks again.
const REMEMBERED_RELOADS: usize = 4;

/// The reloads that users have asked this coordinator for.
pub struct Requester {
    requests: ReloadRequests,
    /// Those that the next reload is for, or that under way.
    waiting: Vec<ReloadRequest>,
    /// The reload that was last entered, though that may have failed.
    entered: Option<Reload>,
}

impl Requester {
    pub fn new(requests: ReloadRequests) -> Self {
        Self { requests, waiting: Vec::new(), entered: None }
    }

    pub async fn step(&mut self, member: &mut Member) {
        let table = member.table().clone();
        let is_own =
            |it: &&Reload| self.entered.as_ref().is_some_and(|own| (own.id, own.requester) == (it.id, it.requester));
        if let Some(Reload { outcome, .. }) = table.reloads.iter().find(is_own) {
            outcome
                .clone()
                .into_iter()
                .for_each(|it| self.finish(it.map_err(|cause| Code::ReloadFailed.because(cause))));
            return;
        }
        if self.waiting.is_empty() {
            self.waiting.extend(std::iter::from_fn(|| self.requests.try_recv().ok()).take(64));
        }
        let requester = member.id().filter(|_| member.last_error().is_none() && !table.topology.serving.0.is_empty());
        let Some(requester) = requester else {
            let cause = member.last_error().unwrap_or("this coordinator is joining its cluster");
            return self.finish(Err(Code::ShardUnavailable.because(format!("the reload may not have begun: {cause}"))));
        };
        if !self.waiting.is_empty() && table.reload_under_way().is_none() {
            let mut next = PlacementTable { epoch: member.next_epoch(), ..PlacementTable::clone(&table) };
            next.reloads.drain(..(next.reloads.len() + 1).saturating_sub(REMEMBERED_RELOADS));
            self.entered = Some(Reload { id: next.epoch, requester, served_since: None, outcome: None });
            next.reloads.extend(self.entered.clone());
            member.publish(&next).await;
        }
    }

    fn finish(&mut self, outcome: Result<(), Error>) {
        self.entered = None;
        self.waiting.drain(..).for_each(|request| _ = request.send(outcome.clone()));
    }
}

/// The maps that all processes have read; `None` while one still reads.
fn agreed_layout<'a>(id: Epoch, leases: &[&'a Lease]) -> Result<Option<&'a Layout>, String> {
    let name = |lease: &Lease| match &lease.role {
        MemberRole::Node(name) => format!("the node {name:?}"),
        MemberRole::Coordinator => "a coordinator".into(),
    };
    let (mut first, mut is_complete) = (None, true);
    for &lease in leases {
        match lease.reloaded.as_ref().filter(|(of, _)| *of == id).map(|(_, read)| read) {
            None => is_complete = false,
            Some(Err(cause)) => return Err(format!("{}: {cause}", name(lease))),
            Some(Ok(layout)) => {
                let &mut (other, theirs) = first.get_or_insert((lease, layout));
                if theirs != layout {
                    let (one, other) = (name(lease), name(other));
                    return Err(format!(
                        "{one} has the map {layout}, but {other} has {theirs}; give all the same files"
                    ));
                }
            }
        }
    }
    Ok(first.filter(|_| is_complete).map(|(_, layout)| layout))
}

/// Takes a reload one step further if it can. Returns whether it has.
pub fn advance(table: &mut PlacementTable, leases: &[&Lease], ready: Option<Stage>) -> bool {
    let Some(mut reload) = table.reload_under_way().cloned() else { return false };
    let before = (table.topology.clone(), reload.clone());
    if let Some(epoch) = reload.served_since {
        let mut coordinators = leases.iter().filter(|lease| lease.role == MemberRole::Coordinator);
        reload.outcome = coordinators.all(|lease| lease.report.applied >= epoch).then_some(Ok(()));
    } else {
        match advance_swap(table, reload.id, leases, ready) {
            Ok(is_served) => reload.served_since = is_served.then_some(table.epoch),
            Err(cause) => (table.topology.swap, reload.outcome) = (None, Some(Err(cause))),
        }
    }
    let has_advanced = before != (table.topology.clone(), reload.clone());
    table.reloads.pop();
    table.reloads.push(reload);
    has_advanced
}

/// Returns whether the maps that were read serve now.
fn advance_swap(
    table: &mut PlacementTable,
    id: Epoch,
    leases: &[&Lease],
    ready: Option<Stage>,
) -> Result<bool, String> {
    let running = BTreeSet::from_iter(table.topology.actors());
    if !table.topology.is_switching() {
        let Some(next) = agreed_layout(id, leases)? else { return Ok(false) };
        let is_staying_node = |lease: &&Lease| lease.role != MemberRole::Coordinator && !lease.report.is_leaving;
        match &table.topology.swap {
            None if *next == table.topology.serving => return Ok(true),
            _ if !leases.iter().any(is_staying_node) => return Err("the cluster has no node".into()),
            Some(swap) if swap.next != *next => return Err("the files have changed during the reload".into()),
            Some(_) => {}
            None => {
                table.topology.swap = Some(Swap { next: next.clone(), stage: Stage::Building });
                return Ok(false);
            }
        }
    }
    let Some(Swap { next, stage }) = table.topology.swap.clone() else { return Ok(false) };
    let is_done = match stage {
        // An old actor that is on its way to another node would not arrive.
        Stage::Building => {
            let is_in_place = |actor| table.placements.get(actor).is_some_and(|it| !it.is_moving());
            running.iter().all(is_in_place) && plan::are_all_open(table, leases)
        }
        Stage::StartingTimes | Stage::StartingDirectories => ready == Some(stage),
        _ => table.placements.keys().all(|actor| running.contains(actor)),
    };
    match stage.next() {
        _ if !is_done => {}
        Some(stage) => table.topology.swap = Some(Swap { next, stage }),
        None => (table.topology.serving, table.topology.swap) = (next, None),
    }
    Ok(table.topology.swap.is_none())
}
