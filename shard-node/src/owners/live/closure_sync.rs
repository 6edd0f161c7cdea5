//! Tells the owner of monitors which roads are closed. It hears of a closure before the shards do and of an opening after
//! them, so that no monitor ever stands on a closed road.
//!
//! The same link hands over the monitors that release 0.1 has stored in the log of traffic. They stay in that log until
//! their new owner has stored them.

use std::collections::BTreeMap;
use std::mem::take;

use nearway_map::{DirectedSegment, ScopedId};
use nearway_protocol::{ChunkBudget, ClosureUpdate, InheritedMonitors, MonitorDefinition};

use super::entry::LiveLogEntry;

#[derive(Debug, Default)]
pub struct ClosureSync {
    pub closed: Vec<DirectedSegment>,
    pub opened: Vec<DirectedSegment>,
    old_monitors: BTreeMap<ScopedId, MonitorDefinition>,
    old_clock_offset: Option<u64>,
    /// While a full set is being sent: the old monitors that it has yet to bring.
    unsent: Option<Vec<(ScopedId, MonitorDefinition)>>,
}

impl ClosureSync {
    /// Returns any entry that is not about monitors.
    pub fn replay(&mut self, entry: LiveLogEntry) -> Option<LiveLogEntry> {
        match entry {
            LiveLogEntry::Monitor { key, definition: Some(definition) } => {
                _ = self.old_monitors.insert(key, definition)
            }
            LiveLogEntry::Monitor { key, definition: None } => _ = self.old_monitors.remove(&key),
            LiveLogEntry::ClockOffset(offset) => self.old_clock_offset = Some(offset),
            other => return Some(other),
        }
        None
    }

    pub fn entries(&self) -> impl Iterator<Item = LiveLogEntry> {
        let entry = |(key, it): (&ScopedId, &MonitorDefinition)| LiveLogEntry::Monitor {
            key: key.clone(),
            definition: Some(it.clone()),
        };
        self.old_monitors.iter().map(entry).chain(self.old_clock_offset.map(LiveLogEntry::ClockOffset))
    }

    /// The first update of a full set, given all that is closed now.
    pub fn full_set(&mut self, closed: impl Iterator<Item = DirectedSegment>) -> ClosureUpdate {
        self.closed.clear();
        self.unsent = (!self.old_monitors.is_empty()).then(|| self.old_monitors.clone().into_iter().collect());
        let closed = closed.chain(self.opened.iter().copied()).collect();
        ClosureUpdate { begins_full_set: true, closed, inherited: self.next_inherited(), ..ClosureUpdate::default() }
    }

    /// The next update that must come before the shards'. The one before it must have been acknowledged.
    pub fn before_shards(&mut self) -> Option<ClosureUpdate> {
        if self.unsent.take_if(|unsent| unsent.is_empty()).is_some() {
            (self.old_monitors, self.old_clock_offset) = Default::default();
        }
        let (closed, inherited) = (take(&mut self.closed), self.next_inherited());
        (!closed.is_empty() || inherited.is_some()).then(|| ClosureUpdate {
            closed,
            inherited,
            ..ClosureUpdate::default()
        })
    }

    pub fn after_shards(&mut self) -> Option<ClosureUpdate> {
        (!self.opened.is_empty()).then(|| ClosureUpdate { opened: take(&mut self.opened), ..ClosureUpdate::default() })
    }

    fn next_inherited(&mut self) -> Option<InheritedMonitors> {
        let (unsent, mut budget) = (self.unsent.as_mut()?, ChunkBudget::FULL);
        let definitions = budget.take(unsent, |(_, definition)| definition.query.bytes());
        Some(InheritedMonitors {
            definitions,
            clock_offset: self.old_clock_offset.unwrap_or(0),
            has_more: !unsent.is_empty(),
        })
    }
}
