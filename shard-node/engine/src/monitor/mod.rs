//! Standing queries. A monitor is a search whose state in each shard is kept, and brought up to date once a tick.
//!
//! `incremental` keeps single searches up to date by IMA and GMA. `local` puts together the answers of this shard's
//! monitors, and `remote` serves the monitors that reach it from outside. Like the shard, this is a state machine.

mod context;
mod incremental;
mod local;
mod remote;

use nearway_map::ShardId;
use nearway_protocol::{ChunkBudget, Fault, SyncMonitors, SyncMonitorsReply};

pub use self::context::{ShardContext, TICK};
use self::incremental::{Subscriber, Watcher};
use self::local::LocalMonitors;
pub use self::local::{PendingRead, RefreshResult, RefreshTask};
use self::remote::RemoteMonitors;
use crate::index::{Index, WeightChanges};

/// Size limits of monitors. Tests lower them, to exceed them on small maps.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// A tree of more vertices costs more to keep than searches by V-Tree do, so `auto` does without it.
    pub max_auto_tree: usize,
    pub chunk: ChunkBudget,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_auto_tree: 8192, chunk: ChunkBudget::FULL }
    }
}

/// All of one shard's state for monitors.
#[derive(Debug)]
pub struct Monitors {
    pub chunk: ChunkBudget,
    pub watcher: Watcher,
    pub local: LocalMonitors,
    remote: RemoteMonitors,
    weight_version: u64,
    notified: Vec<Subscriber>,
}

impl Monitors {
    pub fn new(index: &Index, Limits { max_auto_tree, chunk }: Limits) -> Self {
        let (local, remote, notified) = Default::default();
        Self { chunk, watcher: Watcher::new(index, max_auto_tree), local, remote, weight_version: 0, notified }
    }

    pub fn is_idle(&self) -> bool {
        self.local.is_empty() && self.remote.is_empty()
    }

    pub fn on_weights_changed(&mut self, changes: &WeightChanges) {
        self.weight_version += 1;
        self.watcher.on_weights_changed(changes);
        self.local.on_weights_changed();
    }

    fn follow_catalog(&mut self, context: &mut ShardContext<'_>) {
        if self.watcher.drop_if_outdated(context) {
            context.fleets.values_mut().for_each(|fleet| fleet.keep_journal(false));
            self.local.restart();
            self.remote.restart(context, &mut self.watcher);
        }
    }

    fn advance(&mut self, context: &mut ShardContext<'_>) {
        self.watcher.advance(context, &mut self.notified);
        for subscriber in self.notified.drain(..) {
            match subscriber {
                Subscriber::Local(number) => self.local.changed.push(number),
                Subscriber::Remote(shard, number) => self.remote.note(shard, number),
            }
        }
    }

    /// Answers a shard that has remote monitors here.
    pub fn sync(&mut self, context: &mut ShardContext<'_>, request: SyncMonitors) -> Result<SyncMonitorsReply, Fault> {
        let from = request.from;
        self.follow_catalog(context);
        self.remote.accept(context, &mut self.watcher, request)?;
        if !self.remote.has_more_for(from) {
            self.advance(context);
            self.remote.gather(context, &mut self.watcher, from);
        }
        let (results, has_more) = (self.remote.take_chunk(from, self.chunk), self.remote.has_more_for(from));
        let (revision, moved_out) = (context.revision, context.moved_out());
        Ok(SyncMonitorsReply { revision, weight_version: self.weight_version, moved_out, results, has_more })
    }

    /// Does what can be done now, and returns the calls to make. Their answers go to [`LocalMonitors::absorb`].
    pub fn step(&mut self, context: &mut ShardContext<'_>, is_tick: bool) -> Vec<(ShardId, SyncMonitors)> {
        let own = context.shard;
        self.follow_catalog(context);
        self.local.start_searches(context, &mut self.watcher);
        if is_tick {
            self.remote.tick(context, &mut self.watcher);
        }
        self.advance(context);
        if is_tick {
            self.local.tick(context);
            self.watcher.sweep(self.local.copies());
        }
        self.local.sync_with_itself(own);
        let (moved_out, mut has_worked) = (context.moved_out(), false);
        loop {
            match self.local.calls(context, |shard| shard == own).pop() {
                Some((_, request)) => {
                    let answer = self.sync(context, request);
                    self.local.absorb(own, answer);
                    has_worked = false;
                }
                None if has_worked => return self.local.calls(context, |shard| shard != own),
                None => {
                    self.local.work(context, &mut self.watcher, &moved_out);
                    has_worked = true;
                }
            }
        }
    }
}
