//! Calls to the live owner about traffic, and its calls to the shards.

use nearway_map::{DirectedSegment, Millis, Name, NodePair, ScopedId, Span, Timestamp, TrafficAt, TrafficValue};
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use super::{ChunkBudget, MonitorDefinition, UpdateSeq};

/// Adds rows to a layer, all at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PutTraffic {
    pub layer: Name,
    /// Whether the layer's earlier rows are removed.
    pub replaces: bool,
    /// When the rows come into force, if not at once.
    pub from: Option<Timestamp>,
    /// Counted from then. Zero for no end.
    pub ttl: Span,
    pub rows: Vec<(NodePair, TrafficValue)>,
}

/// Drops every layer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClearTraffic;

/// A span of time in which one row counts for a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowInterval {
    pub time: Millis,
    pub from: Timestamp,
    pub until: Timestamp,
    pub phase: Phase,
}

/// Where an interval lies by the live owner's clock. That owner sends it again when this changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    InForce,
    Scheduled,
    /// Its row began earlier, and counts again when another has ended.
    Resumes,
}

/// The intervals of one segment that have not ended, in order.
pub type Schedule = SmallVec<[RowInterval; 1]>;

impl RowInterval {
    const ENCODED_BYTES: usize = 40;

    /// The schedule of a segment that always takes this time.
    pub fn always(time: Millis) -> Schedule {
        smallvec![Self { time, from: Timestamp::MIN, until: Timestamp::NEVER, phase: Phase::InForce }]
    }
}

/// From the live owner to a shard: the segments whose rows have changed. The shard applies them in one step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WeightUpdate {
    pub sequence: UpdateSeq,
    /// Whether every segment that is not named has no row.
    pub begins_full_set: bool,
    pub rows: Vec<(DirectedSegment, Schedule)>,
    /// Whether another chunk follows. The shard applies nothing before the last.
    pub has_more: bool,
}

impl WeightUpdate {
    pub fn take_chunk(&mut self, mut budget: ChunkBudget) -> Self {
        let rows = budget.take(&mut self.rows, |(_, schedule)| RowInterval::ENCODED_BYTES * schedule.len().max(1));
        let begins_full_set = std::mem::take(&mut self.begins_full_set);
        Self { sequence: self.sequence, begins_full_set, rows, has_more: !self.rows.is_empty() }
    }

    pub fn with_chunk(mut self, next: Self) -> Self {
        self.rows.extend(next.rows);
        Self { has_more: next.has_more, ..self }
    }
}

/// From the live owner to the owner of monitors, which must not snap one to a closed road.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClosureUpdate {
    pub sequence: UpdateSeq,
    /// Whether every segment that is not named is open.
    pub begins_full_set: bool,
    pub closed: Vec<DirectedSegment>,
    pub opened: Vec<DirectedSegment>,
    /// Part of a full set, for as long as the live owner's log has monitors.
    pub inherited: Option<InheritedMonitors>,
}

/// A chunk of the monitors that release 0.1 has stored in the log of traffic.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct InheritedMonitors {
    pub definitions: Vec<(ScopedId, MonitorDefinition)>,
    pub clock_offset: u64,
    pub has_more: bool,
}

/// Asks a shard for what is closed in the leaf of a segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadClosures {
    pub segment: u32,
    /// For a departure. `None` asks about now.
    pub traffic: Option<TrafficAt>,
}

pub const MAX_TIMED_SEGMENTS: usize = 4096;

/// Asks a shard what some of its segments take now.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadTimes {
    pub segments: Vec<DirectedSegment>,
}

/// Asks a shard for the rows that change a time, now or later. Closures come first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadRows {
    pub within: Option<nearway_map::Bounds>,
    pub limit: usize,
}

/// Asks the owner of traffic, or that of profiles, how many of its rows fit no road of its map.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CountLostRows;
