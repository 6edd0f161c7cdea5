//! Calls about departure times: to the owner of the profiles, from it to the shards, and those that time vehicles.

use bytes::Bytes;
use nearway_map::{Departure, DirectedSegment, Direction, Millis, Position, Profile, ProfileSchema};
use serde::{Deserialize, Serialize};

use super::{Crossing, SearchStart, UpdateSeq};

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
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    pub departure: Departure,
    pub times: ForecastTimes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ForecastTimes {
    /// For a search from the query: the time of each arrival, with delays left out.
    Exact,
    /// For a search towards it: lower bounds, delays included, which hold for the trips that end within this horizon.
    Until(Millis),
    /// Either way: lower bounds, delays included, by the least time that each road ever takes.
    Least,
}

/// About how long a departure's trips take, in thousandths of their lower bounds. It only tells how far to search first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Slowdown(pub u32);

impl Default for Slowdown {
    fn default() -> Self {
        Self(1000)
    }
}

impl Slowdown {
    /// What a trip with this lower bound seldom exceeds.
    pub fn generous(self, lower_bound: Millis) -> Millis {
        let excess = u64::from(lower_bound.0) * u64::from(self.0.saturating_sub(1000)) / 800;
        Millis((u64::from(lower_bound.0) + excess).min(Millis::MAX.0.into()) as u32)
    }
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimedDrive {
    /// The arrival, if the destination is in this shard.
    pub time: Millis,
    pub crossings: Vec<Crossing>,
    /// The number of vertices that the search took.
    pub settled: u32,
}

/// A step of one row of a matrix for a departure time: Dijkstra within one shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimeDestinations {
    pub departure: Departure,
    /// `To` searches backwards, and gives lower bounds that know the closures.
    pub direction: Direction,
    pub start: SearchStart,
    /// Those in this shard.
    pub destinations: Vec<Position>,
    /// If lengths are wanted: the row's source, and the centimetres from there to each seed.
    pub lengths: Option<(Position, Vec<u32>)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimedDestinations {
    /// The time and the centimetres to each destination. Beyond the bound they are those of some way, or `NEVER`.
    pub arrivals: Vec<(Millis, u32)>,
    pub crossings: Vec<Crossing>,
    /// If lengths are wanted: the centimetres to each crossing.
    pub lengths: Vec<u32>,
}
