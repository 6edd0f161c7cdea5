//! Remote monitors: the searches that this shard keeps for the monitors of other shards, and for its own where a
//! path leaves the shard and comes back.

use std::collections::BTreeMap;

use nearway_map::ShardId;
use nearway_protocol::{ChunkBudget, Fault, RemoteMonitor, RemoteResult, SeqChecker, SyncMonitors};
use rustc_hash::FxHashMap;

use super::context::ShardContext;
use super::incremental::{Ranking, Subscriber, WatchHandle, Watcher};

/// The remote monitors of a shard that has not synced for this many ticks are dropped.
const MAX_SILENT_TICKS: u32 = 300;

/// The remote monitors of one calling shard, by the numbers that they have there.
#[derive(Debug, Default)]
struct Caller {
    checker: SeqChecker,
    monitors: FxHashMap<u32, (RemoteMonitor, Option<WatchHandle>)>,
    changed: Vec<u32>,
    /// Results of one moment, which have not all fitted into one reply.
    unsent: Vec<(u32, RemoteResult)>,
    silent_ticks: u32,
}

/// The remote monitors in this shard, by the shard that they belong to.
#[derive(Debug, Default)]
pub struct RemoteMonitors(BTreeMap<ShardId, Caller>);

impl Caller {
    fn release_all(&mut self, context: &ShardContext<'_>, watcher: &mut Watcher) {
        self.monitors.drain().filter_map(|(_, (_, handle))| handle).for_each(|handle| watcher.close(context, handle));
        self.changed.clear();
        self.unsent.clear();
    }
}

impl RemoteMonitors {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn accept(
        &mut self,
        context: &mut ShardContext<'_>,
        watcher: &mut Watcher,
        request: SyncMonitors,
    ) -> Result<(), Fault> {
        let SyncMonitors { from, sequence, begins_full_set: opens, monitors } = request;
        let mut collections = monitors.iter().filter_map(|(_, monitor)| Some(monitor.as_ref()?.query.collection.id));
        if collections.any(|id| context.catalog.get(id).is_none() && !context.catalog.has_dropped(id)) {
            return Err(Fault::NotYet("has not heard of the collection yet".into()));
        }
        let caller = self.0.entry(from).or_default();
        caller.checker.accept(sequence, opens)?;
        caller.silent_ticks = 0;
        if opens {
            caller.release_all(context, watcher);
        }
        for (number, monitor) in monitors {
            let old = caller.monitors.remove(&number).and_then(|(_, handle)| handle);
            match monitor {
                Some(monitor) => {
                    let handle = watcher.open(context, old, Subscriber::Remote(from, number), monitor.clone());
                    caller.monitors.insert(number, (monitor, handle));
                    caller.changed.push(number);
                }
                None => old.into_iter().for_each(|old| watcher.close(context, old)),
            }
        }
        Ok(())
    }

    pub fn note(&mut self, from: ShardId, number: u32) {
        self.0.get_mut(&from).into_iter().for_each(|caller| caller.changed.push(number));
    }

    /// Queues the results that may have changed since the shard last asked.
    pub fn gather(&mut self, context: &ShardContext<'_>, watcher: &mut Watcher, of: ShardId) {
        let Some(Caller { changed, monitors, unsent, .. }) = self.0.get_mut(&of) else { return };
        changed.sort_unstable();
        changed.dedup();
        let mut ranking = Ranking::new();
        let result = |number: u32| {
            let result = monitors.get(&number)?.1.map(|handle| {
                watcher.rank(context, handle, &mut ranking);
                watcher.remote_result(handle, &ranking)
            });
            Some((number, result.unwrap_or_default()))
        };
        unsent.extend(changed.drain(..).filter_map(result));
    }

    pub fn take_chunk(&mut self, of: ShardId, mut budget: ChunkBudget) -> Vec<(u32, RemoteResult)> {
        self.0.get_mut(&of).map_or(Vec::new(), |caller| budget.take(&mut caller.unsent, |(_, result)| result.bytes()))
    }

    pub fn has_more_for(&self, shard: ShardId) -> bool {
        self.0.get(&shard).is_some_and(|caller| !caller.unsent.is_empty())
    }

    pub fn tick(&mut self, context: &ShardContext<'_>, watcher: &mut Watcher) {
        self.0.retain(|_, caller| {
            caller.silent_ticks += 1;
            if caller.silent_ticks > MAX_SILENT_TICKS {
                caller.release_all(context, watcher);
            }
            caller.silent_ticks <= MAX_SILENT_TICKS
        });
    }

    /// Opens every watch again, after the watcher has dropped them all.
    pub fn restart(&mut self, context: &mut ShardContext<'_>, watcher: &mut Watcher) {
        for (&from, caller) in &mut self.0 {
            for (&number, (monitor, handle)) in &mut caller.monitors {
                *handle = watcher.open(context, None, Subscriber::Remote(from, number), monitor.clone());
                caller.changed.push(number);
            }
        }
    }
}
