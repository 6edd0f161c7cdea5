//! Calls to the live owner about traffic, and its calls to the shards.

use nearway_map::{DirectedSegment, Millis, Name, NodePair, ScopedId, Span, TrafficValue};
use serde::{Deserialize, Serialize};

use super::{ChunkBudget, MonitorDefinition, PAIR_BYTES, UpdateSeq};

/// Adds rows to a layer, all at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PutTraffic {
    pub layer: Name,
    /// Whether the layer's earlier rows are removed.
    pub replaces: bool,
    /// Zero for no end.
    pub ttl: Span,
    pub rows: Vec<(NodePair, TrafficValue)>,
}

/// Drops every layer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClearTraffic;

/// From the live owner to a shard: changed travel times. The shard applies them in one step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WeightUpdate {
    pub sequence: UpdateSeq,
    /// Whether every segment that is not named has the map's time.
    pub begins_full_set: bool,
    pub times: Vec<(DirectedSegment, Millis)>,
    /// Whether another chunk follows. The shard applies nothing before the last.
    pub has_more: bool,
}

impl WeightUpdate {
    pub fn take_chunk(&mut self, mut budget: ChunkBudget) -> Self {
        let times = budget.take(&mut self.times, |_| PAIR_BYTES);
        let begins_full_set = std::mem::take(&mut self.begins_full_set);
        Self { sequence: self.sequence, begins_full_set, times, has_more: !self.times.is_empty() }
    }

    pub fn with_chunk(mut self, next: Self) -> Self {
        self.times.extend(next.times);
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
}

/// Asks a shard for its live times that are not the map's, closures first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadTimes {
    pub within: Option<nearway_map::Bounds>,
    pub limit: usize,
}
