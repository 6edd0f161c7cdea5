//! Calls about departure times: to the owner of the profiles, from it to the shards, and those that time vehicles.

use bytes::Bytes;
use nearway_map::{Departure, DirectedSegment, Millis, Position, Profile, ProfileSchema};
use serde::{Deserialize, Serialize};

use super::{SearchStart, UpdateSeq};

/// Begins a new set of profiles, in the place of any that is unfinished. The reply is its number.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BeginProfiles {
    pub scheme: ProfileSchema,
    /// Whether they also count for queries without a departure time.
    pub counts_now: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AddProfiles {
    pub set: u64,
    /// As [`Profile::write_row`] writes them.
    pub rows: Bytes,
}

/// Puts a set in force, or drops it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EndProfiles {
    pub set: u64,
    pub commit: bool,
}

/// To a shard: a chunk of its roads' profiles. The shard switches to the new set when it has every chunk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProfileUpdate {
    pub sequence: UpdateSeq,
    pub begins_full_set: bool,
    pub has_more: bool,
    pub scheme: ProfileSchema,
    pub counts_now: bool,
    /// If a segment appears twice, the later profile counts.
    pub profiles: Vec<(DirectedSegment, Profile)>,
}

/// Makes a search go by the times of a departure, and not by those of now.
///
/// A search from the query gives the time of each arrival, and leaves delays out. One towards it gives lower bounds,
/// delays included, which hold for the trips that end within the `horizon`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecast {
    pub departure: Departure,
    pub horizon: Millis,
}

/// Times the drives of some vehicles to one query, within one shard. The reply has one entry for each.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimeVehicles {
    pub forecast: Forecast,
    /// Where the search for lower bounds began in this shard. Without it, nothing steers the drives.
    pub guide: Option<SearchStart>,
    /// The query's position, if that is in this shard.
    pub destination: Option<Position>,
    /// For each vehicle, where its search starts and the delay after which it leaves.
    pub drives: Vec<(SearchStart, Millis)>,
}
