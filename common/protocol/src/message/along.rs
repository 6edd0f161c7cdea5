//! Calls about objects along a route.

use nearway_map::{CollectionId, Epoch, Leg, Millis, Position, RoadPoint};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Crossing, Search, SearchStart};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Rank {
    /// The time that a stop at the object adds to the trip.
    #[default]
    Added,
    /// The least time from the route to the object.
    Offroute,
}

/// A search whose times are detours.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DetourSearch {
    pub search: Search,
    pub spec: Box<DetourSpec>,
}

/// What a shard must know of a route.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum DetourSpec {
    /// `ends.far` holds the times to the destination.
    Added { ends: RouteEnds, has_headings: bool },
    /// The route's legs in this shard. BNE also gets `ends`, where `far` holds the times from the destination.
    Offroute { legs: Vec<Leg>, ends: Option<RouteEnds> },
}

/// Where expansions from both ends of a route begin in one shard. Their seeds are final.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RouteEnds {
    pub near: SearchStart,
    pub far: SearchStart,
    pub route_time: Millis,
}

/// A point of a route: the number of a leg, and a place on it.
pub type RoutePoint = (u32, RoadPoint);

/// A step of a search from one object back to a route.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EntranceSearch {
    pub start: SearchStart,
    /// The route's origin, if that is in this shard.
    pub origin: Option<Position>,
    /// The route's legs in this shard, each with its number.
    pub legs: Vec<(u32, Leg)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EntranceResult {
    pub time: Millis,
    /// Where that way leaves the route; `None` for the origin.
    pub entrance: Option<RoutePoint>,
    pub crossings: Vec<Crossing>,
}

/// Asks a shard for its revision of one collection, to tell whether anything has changed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GetRevision {
    pub collection: CollectionId,
}

/// The version of one shard's weights and of a collection's objects there. It never decreases.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CollectionRevision {
    pub epoch: Epoch,
    pub weight_version: u64,
    /// Counts the changes to the collection's objects.
    pub changes: u64,
}
