//! Calls to the owner of learned times, and its calls to the shards.

use nearway_map::learning::{Accuracy, Evidence, Hop, HourFactors, RoadFactors};
use nearway_map::{RoadSide, Timestamp};
use serde::{Deserialize, Serialize};

use super::UpdateSeq;

/// From a directory: its vehicles' hops, each with the time at which its last fix arrived. They are sent only once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReportHops {
    pub hops: Vec<(Timestamp, Hop)>,
}

/// One part of what an upload has taught. Nothing counts before the last. The reply is `false` if the same upload has
/// taught before.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AddHistory {
    /// A hash of the upload's fixes.
    pub digest: [u64; 2],
    /// Counted from 0.
    pub part: u32,
    pub has_more: bool,
    pub evidence: Evidence,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ForgetLearned;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadLearned;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LearnedSummary {
    pub hops: u64,
    /// Those with evidence in either direction.
    pub roads: usize,
    /// That of the learned times, and that of the map's.
    pub accuracy: Option<[Accuracy; 2]>,
}

/// Asks for the factors in force: those of the hours, and those of some sides from this index on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadFactors {
    pub first_side: usize,
}

/// To a shard: a chunk of the factors that have changed. It applies nothing before the last.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LearnedUpdate {
    pub sequence: UpdateSeq,
    /// Whether every side that is not named has the map's time.
    pub begins_full_set: bool,
    pub has_more: bool,
    pub hours: Box<HourFactors>,
    pub roads: Vec<(RoadSide, RoadFactors)>,
}
