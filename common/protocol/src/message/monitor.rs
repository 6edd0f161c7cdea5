//! Monitors: their definitions, which the owner of monitors keeps; their results, which each monitor's home shard keeps; and
//! remote monitors, the parts of their searches that other shards keep for the home shard.

use std::sync::Arc;

use nearway_map::{
    CollectionId, Direction, Epoch, Location, Millis, Name, Position, Route, ScopedId, ShardId, Span, Timestamp,
};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::{
    ChunkBudget, Crossing, ITEM_BYTES, Method, Object, PAIR_BYTES, Query, Rank, Revision, SearchStart, UpdateSeq,
};
use crate::catalog::Catalog;
use crate::error::Error;
use crate::filter::Filter;

pub const MAX_MONITORS: usize = 100_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MonitorMethod {
    #[default]
    Auto,
    Ima,
    Gma,
}

/// A monitor as its user put it. This is what gets stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MonitorSpec {
    pub location: Location,
    pub snap_radius: f64,
    pub k: usize,
    pub max_eta: Millis,
    pub filter: Option<Arc<Filter>>,
    pub include_claimed: bool,
    /// `None` follows the collection's kind.
    pub direction: Option<Direction>,
    pub method: MonitorMethod,
    pub min_change: Millis,
    pub with_routes: bool,
    pub explains: bool,
    /// Whether busy vehicles are timed from where they are.
    #[serde(default)]
    pub ignores_next: bool,
    /// With this, the location is a route's origin, and `max_eta` limits the detour. It must stay last: messages go by
    /// the order of fields.
    #[serde(rename = "journey", default, skip_serializing_if = "Option::is_none")]
    pub trip: Option<TripSpec>,
}

impl MonitorSpec {
    /// The approximate size of a monitor in a message.
    pub fn bytes(&self) -> usize {
        2 * ITEM_BYTES + self.filter.as_ref().map_or(0, |filter| filter.bytes())
    }

    /// A monitor of the `k` nearest objects, with the default settings.
    pub fn new(location: Location, k: usize) -> Self {
        let (snap_radius, filter, include_claimed, direction, with_routes, explains, trip) = Default::default();
        let (max_eta, method, min_change) = (Millis::MAX, MonitorMethod::Auto, Millis(1000));
        Self {
            location,
            snap_radius,
            k,
            max_eta,
            filter,
            include_claimed,
            direction,
            method,
            min_change,
            with_routes,
            explains,
            trip,
            ignores_next: false,
        }
    }
}

/// A monitor as its owner stores it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MonitorDefinition {
    pub query: Arc<MonitorSpec>,
    /// The logical time of its first `PUT`.
    #[serde(rename = "born")]
    pub incarnation: u64,
    pub until: Timestamp,
}

/// What a monitor along a route has beyond one at a point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TripSpec {
    pub destination: Location,
    pub rank: Rank,
    pub method: Method,
}

/// Makes or replaces a monitor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PutMonitor {
    pub key: ScopedId,
    pub query: Arc<MonitorSpec>,
    /// Zero for no end.
    pub ttl: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeleteMonitor {
    pub key: ScopedId,
}

/// Ends the monitors of the collections that have been deleted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PruneMonitors {
    pub catalog: Arc<Catalog>,
}

/// Asks for the home shards of these monitors, or of all in the collection. Unknown ids are left out.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocateMonitors {
    pub collection: CollectionId,
    pub ids: Option<Vec<Name>>,
}

/// A monitor as its shard gets it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Monitor {
    pub key: ScopedId,
    pub query: Arc<MonitorSpec>,
    /// `None` if it is off the open roads.
    pub origin: Option<Position>,
    /// `None` if it has no trip, or if the trip's destination is off the open roads.
    pub destination: Option<Position>,
    /// Tells it from earlier monitors with the same key.
    pub incarnation: u64,
    /// The `seq` with which a new home shard begins. It is above that of every event so far.
    pub first_seq: u64,
}

impl Monitor {
    /// The id under which shards have the objects that it times.
    pub fn searched(&self) -> CollectionId {
        if self.query.ignores_next { self.key.0.by_current_position() } else { self.key.0 }
    }

    /// The position that decides its home shard.
    pub fn place(&self) -> Option<Position> {
        if self.query.trip.is_some() { self.destination } else { self.origin }
    }
}

/// From the owner of monitors to a shard: the monitors that have come, changed or gone.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MonitorUpdate {
    pub sequence: UpdateSeq,
    /// Whether every monitor that is not named is gone.
    pub begins_full_set: bool,
    pub monitors: Vec<Monitor>,
    pub gone: Vec<ScopedId>,
    /// Whether another chunk follows. The shard applies nothing before the last.
    pub has_more: bool,
}

impl MonitorUpdate {
    pub fn take_chunk(&mut self, mut budget: ChunkBudget) -> Self {
        let monitors = budget.take(&mut self.monitors, |monitor| monitor.query.bytes());
        let gone = budget.take(&mut self.gone, |_| ITEM_BYTES);
        let (begins_full_set, has_more) =
            (std::mem::take(&mut self.begins_full_set), self.monitors.len() + self.gone.len() > 0);
        Self { sequence: self.sequence, begins_full_set, monitors, gone, has_more }
    }

    pub fn with_chunk(mut self, next: Self) -> Self {
        self.monitors.extend(next.monitors);
        self.gone.extend(next.gone);
        Self { has_more: next.has_more, ..self }
    }

    /// One update with the effect of these whole ones in turn. It names each monitor at most twice.
    pub fn merged(updates: impl DoubleEndedIterator<Item = Self>) -> Self {
        let (mut monitors, mut named, mut gone) = (Vec::new(), FxHashSet::default(), FxHashSet::default());
        for update in updates.rev() {
            let latest_first = update.monitors.into_iter().rev();
            monitors.extend(latest_first.filter(|it| !gone.contains(&it.key) && named.insert(it.key.clone())));
            if update.begins_full_set {
                return Self { begins_full_set: true, monitors, ..Self::default() };
            }
            gone.extend(update.gone);
        }
        Self { monitors, gone: gone.into_iter().collect(), ..Self::default() }
    }
}

/// A hit whose object is shared among the results of many monitors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedHit {
    pub eta: Millis,
    pub object: Arc<Object>,
}

impl SharedHit {
    /// Their approximate size in a message.
    fn bytes(all: &[Self]) -> usize {
        all.iter().map(|it| ITEM_BYTES + it.object.id.len() + it.object.props.bytes()).sum()
    }
}

/// A monitor's answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MonitorResult {
    pub id: Name,
    pub incarnation: u64,
    pub seq: u64,
    pub results: Result<Arc<[SharedHit]>, Error>,
    /// For a monitor that wants routes.
    pub route_origin: Option<(Position, Direction)>,
    /// If the monitor asks for it: the method that maintains it, and the number of shards that it reaches.
    pub explanation: Option<(MonitorMethod, usize)>,
    /// For a monitor along a route.
    pub trip_route: Option<Arc<TripRoute>>,
}

/// The current route of a monitor along a route.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TripRoute {
    pub route: Route,
    /// The method of the last search for its objects, and the number of shards that it asked.
    pub search: (Method, usize),
}

impl MonitorResult {
    pub fn bytes(&self) -> usize {
        let legs = self.trip_route.as_ref().map_or(0, |trip_route| trip_route.route.legs.len());
        2 * ITEM_BYTES + self.results.as_deref().map_or(0, SharedHit::bytes) + legs * ITEM_BYTES / 2
    }
}

/// Asks a shard for current results. It leaves out monitors that it lacks, and may cut a long reply short.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadMonitors {
    pub collection: CollectionId,
    pub ids: Vec<Name>,
}

/// How far a reader has got in a shard's events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EventCursor {
    pub epoch: Epoch,
    pub events: u64,
    pub gone: u64,
}

/// Asks a shard for the last event of each monitor that has had one since the cursor.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadEvents {
    pub collection: CollectionId,
    pub after: Option<EventCursor>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Events {
    pub cursor: EventCursor,
    /// Whether the cursor was too old, so that this reply starts from the beginning and `gone` is incomplete.
    pub is_reset: bool,
    pub has_more: bool,
    pub monitor_results: Vec<MonitorResult>,
    /// The monitors that have left this shard.
    pub gone: Vec<Name>,
}

/// From a home shard to a neighbour: adds, replaces or removes remote monitors, and asks for their changed results.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SyncMonitors {
    pub from: ShardId,
    pub sequence: UpdateSeq,
    /// Whether all earlier remote monitors of this sender are removed.
    pub begins_full_set: bool,
    /// By the monitor's number in its home shard. `None` removes one.
    pub monitors: Vec<(u32, Option<RemoteMonitor>)>,
}

/// The part of a monitor's search that lies in another shard, from that shard's borders on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteMonitor {
    pub query: Query,
    pub start: SearchStart,
    pub method: MonitorMethod,
}

impl RemoteMonitor {
    /// As [`Query::shortlist`], unless the monitor names a method.
    pub fn shortlist(&self) -> Option<&[Name]> {
        self.query.shortlist().filter(|_| self.method == MonitorMethod::Auto)
    }

    pub fn bytes(&self) -> usize {
        ITEM_BYTES + PAIR_BYTES * self.start.seeds.len() + self.query.filter.as_ref().map_or(0, |filter| filter.bytes())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SyncMonitorsReply {
    pub revision: Revision,
    /// Counts the changes of traffic, after which a time to a border may have risen.
    pub weight_version: u64,
    /// For each shard that objects have left for: the revision from which on it has them all.
    pub moved_out: Vec<(ShardId, Revision)>,
    pub results: Vec<(u32, RemoteResult)>,
    /// Whether there are more results of the same revision. The next call fetches them, and must bring no monitors.
    pub has_more: bool,
}

/// What a remote monitor has found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RemoteResult {
    /// At most `k`, ordered by time and then by id.
    pub hits: Arc<[SharedHit]>,
    /// At least the borders that were reached within both the bound and the `k`-th hit.
    pub crossings: Arc<[Crossing]>,
}

impl RemoteResult {
    pub fn bytes(&self) -> usize {
        ITEM_BYTES + SharedHit::bytes(&self.hits) + 3 * PAIR_BYTES * self.crossings.len()
    }
}
