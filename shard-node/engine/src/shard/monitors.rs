//! A shard's handling of monitors. They are lent the rest of the shard whenever they have work.

use nearway_map::{CollectionId, Epoch, ShardId, Timestamp};
use nearway_protocol::{Address, Answer, Call, Fault, Monitor, MonitorUpdate, Response, SyncMonitors};

use super::Shard;
use crate::fleet::Purpose;
use crate::monitor::{Limits, Monitors, PendingRead, RefreshResult, RefreshTask, ShardContext};

/// More are merged into one. They wait for as long as the shard is not ready.
const MAX_WAITING_UPDATES: usize = 256;

impl Shard {
    /// Takes a chunk from the owner of monitors. The update comes into force before the next step or read.
    pub(super) fn update_monitors(&mut self, chunk: MonitorUpdate) -> Result<Epoch, Fault> {
        self.check_in_shard(chunk.monitors.iter().filter_map(Monitor::place))?;
        self.monitor_updates.check(chunk.sequence, chunk.begins_full_set)?;
        if let Some(update) = self.monitor_updates.push(chunk.has_more, chunk, MonitorUpdate::with_chunk) {
            self.has_all_monitors = true;
            self.monitored.extend(update.monitors.iter().map(Monitor::searched));
            if !self.monitored.is_empty() || self.monitors.is_some() || self.has_fork(Purpose::Monitors) {
                self.new_monitors.push(update);
            }
            if self.new_monitors.len() > MAX_WAITING_UPDATES {
                self.new_monitors = vec![MonitorUpdate::merged(self.new_monitors.drain(..))];
            }
        }
        Ok(self.revision.0)
    }

    /// To be called before the first monitor comes.
    pub fn limit_monitors(&mut self, limits: Limits) {
        self.monitors = Some(Box::new(Monitors::new(&self.index, limits)));
    }

    pub(super) fn monitors(&mut self, now: Timestamp) -> (&mut Monitors, ShardContext<'_>) {
        let Self { id, index, catalog, fleets, revision, monitors, new_monitors, .. } = self;
        let monitors = monitors.get_or_insert_with(|| Box::new(Monitors::new(index, Limits::default())));
        let context =
            ShardContext { shard: *id, index, catalog, fleets, revision: *revision, now, chunk: monitors.chunk };
        new_monitors.drain(..).for_each(|update| monitors.local.apply_update(&context, &mut monitors.watcher, update));
        (monitors, context)
    }

    fn running_monitors(&mut self, now: Timestamp) -> Option<(&mut Monitors, ShardContext<'_>)> {
        ((self.monitors.is_some() || !self.new_monitors.is_empty()) && self.check_ready().is_ok())
            .then(|| self.monitors(now))
    }

    /// Whether the shard has monitors, and so needs ticks.
    pub fn has_monitors(&self) -> bool {
        !self.new_monitors.is_empty() || self.monitors.as_ref().is_some_and(|monitors| !monitors.is_idle())
    }

    /// To be called at each tick, and after an update or an answer. Returns the calls to make to other shards.
    pub fn step_monitors(&mut self, now: Timestamp, is_tick: bool) -> Vec<(ShardId, SyncMonitors)> {
        self.running_monitors(now).map_or(Vec::new(), |(monitors, mut context)| monitors.step(&mut context, is_tick))
    }

    /// To be called after each step. Each task's result goes to [`Shard::finish_refresh`], followed by another step.
    pub fn refresh_tasks(&mut self, now: Timestamp) -> Vec<RefreshTask> {
        self.running_monitors(now).map_or(Vec::new(), |(monitors, context)| monitors.local.refresh_tasks(&context))
    }

    pub fn finish_refresh(&mut self, result: RefreshResult) {
        if let Some(monitors) = &mut self.monitors {
            monitors.local.finish_refresh(result, &mut monitors.watcher);
        }
    }

    pub fn apply_sync_reply(&mut self, from: ShardId, answer: Answer) {
        if let Some(monitors) = &mut self.monitors {
            monitors.local.absorb(from, answer.and_then(SyncMonitors::unwrap));
        }
    }

    /// `None` if a monitor is still being worked on. The read should then be tried again after the next step.
    pub fn read_monitors(&mut self, now: Timestamp, pending: &mut PendingRead) -> Option<Answer> {
        if let Err(fault) = self.check_ready().and_then(|()| self.check_monitors_of(pending.read.collection)) {
            return Some(Err(fault));
        }
        let (monitors, context) = self.monitors(now);
        Some(monitors.local.read(&context, &monitors.watcher, pending)?.map(Response::ReadMonitors))
    }

    pub(super) fn check_monitors_of(&self, id: CollectionId) -> Result<(), Fault> {
        match self.catalog.get(id) {
            Some(_) if self.has_all_monitors => Ok(()),
            Some(_) => Err(Address::Shard(self.id).not_yet("is loading its monitors")),
            None if self.catalog.has_dropped(id) => Err(Fault::StaleCatalog),
            None => Err(Address::Shard(self.id).not_yet("has not received the collection yet")),
        }
    }
}
