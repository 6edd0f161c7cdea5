//! Calls to the live owner about traffic, and its calls to the shards.

use serde::{Deserialize, Serialize};

use super::{Monitor, Serial};
use crate::traffic::{NodePair, Pace, SegmentSide};
use crate::units::{Millis, Name, Scoped, Span};

/// Adds rows to a layer, all at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Congest {
    pub layer: Name,
    /// Whether the layer's earlier rows go.
    pub replaces: bool,
    /// Zero for no end.
    pub ttl: Span,
    pub rows: Vec<(NodePair, Pace)>,
}

/// Drops every layer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClearTraffic;

/// To a shard, which goes from the old times to the new in one step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bulletin {
    pub serial: Serial,
    /// Whether every segment that is not named has the map's time, and every monitor that is not named is gone.
    pub complete: bool,
    pub times: Vec<(SegmentSide, Millis)>,
    pub monitors: Vec<Monitor>,
    pub gone: Vec<Scoped>,
}

/// Asks a shard for what is closed in the leaf of a segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Closures {
    pub segment: u32,
}
