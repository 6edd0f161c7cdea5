//! Calls to a shard, which searches one region of the map. All that it holds can be sent again by the owners.

use std::sync::Arc;

use nearway_map::{
    CollectionId, Departure, Direction, DirectoryId, Epoch, Leg, Millis, Name, Position, ScopedId, ShardId, Snap,
    Timestamp, VertexId,
};
use serde::{Deserialize, Serialize};

use super::{BorderVersion, Forecast, Memberships, Slowdown, UpdateSeq, Wait};
use crate::catalog::{Catalog, CollectionRef};
use crate::filter::Filter;
use crate::props::Props;

/// A version of a shard's objects: the shard's epoch, and the number of updates that it has applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Revision(pub Epoch, pub u64);

/// What a search needs to know of an object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub id: Name,
    /// Where it is searched: where it is, or where it will be free.
    pub position: Position,
    pub busy: Option<Box<Busy>>,
    pub time: Timestamp,
    pub held_until: Timestamp,
    pub props: Props,
    pub zones: Memberships,
}

/// The state of a vehicle that will be free elsewhere after a delay.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Busy {
    /// Where the vehicle is now.
    pub position: Position,
    pub wait: Wait,
}

impl Object {
    /// A free, unclaimed object without props.
    pub fn new(id: Name, position: Position, time: Timestamp) -> Self {
        Self {
            id,
            position,
            busy: None,
            time,
            held_until: Timestamp::MIN,
            props: Props::default(),
            zones: Memberships::default(),
        }
    }

    /// The wait that the index knows. One that counts down is not in it: a search adds that to each object that it meets.
    pub fn delay(&self) -> Millis {
        if let Some(&Busy { wait: Wait::For(delay), .. }) = self.busy.as_deref() { delay } else { Millis::ZERO }
    }

    /// What is left of a wait that counts down.
    #[inline]
    pub fn countdown_at(&self, now: Timestamp) -> Millis {
        match self.busy.as_deref() {
            Some(&Busy { wait: wait @ Wait::Until(_), .. }) => wait.left_at(now),
            _ => Millis::ZERO,
        }
    }

    /// With its whole wait in [`Self::delay`].
    pub fn as_of(&self, now: Timestamp) -> Self {
        let mut object = self.clone();
        object.busy.iter_mut().for_each(|busy| busy.wait = Wait::For(busy.wait.left_at(now)));
        object
    }

    pub fn current_position(&self) -> Position {
        self.busy.as_ref().map_or(self.position, |busy| busy.position)
    }
}

/// From a directory to a shard: the objects that have changed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ObjectUpdate {
    pub directory: DirectoryId,
    pub sequence: UpdateSeq,
    /// Whether a full set begins here: all the directory's objects in this shard, in as many updates as they need.
    pub begins_full_set: bool,
    /// Whether the full set ends here.
    pub ends_full_set: bool,
    /// Whether the shard may serve from now on, as far as this directory is concerned.
    pub may_serve: bool,
    pub changes: ObjectChanges,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ObjectChanges {
    pub catalog: Option<Arc<Catalog>>,
    pub puts: Vec<(CollectionId, Object)>,
    pub removals: Vec<Removal>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ObjectUpdateAck {
    pub revision: Revision,
    /// At the end of a full set: the shard's objects of this directory that were not in the set. It keeps them until
    /// they are removed, since their new shards may not have them yet.
    pub stale_copies: Vec<ScopedId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Removal {
    pub collection: CollectionId,
    pub id: Name,
    /// For an object that crossed a border: its new shard, and the revision from which on that has it.
    pub moved_to: Option<(ShardId, Revision)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    #[default]
    Auto,
    Vtree,
    Road,
    Square,
    Expand,
    Cells,
    /// Lower bounds and A*, for vehicles at a departure time. Only `auto` picks it.
    Astar,
    Bne,
}

impl Method {
    /// The methods that serve a nearest query without a departure time.
    pub const LIVE: [Self; 5] = [Self::Auto, Self::Vtree, Self::Road, Self::Square, Self::Expand];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Vtree => "vtree",
            Self::Road => "road",
            Self::Square => "square",
            Self::Expand => "expand",
            Self::Cells => "cells",
            Self::Astar => "astar",
            Self::Bne => "bne",
        }
    }
}

/// What a nearest query asks for, apart from where.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    pub collection: CollectionRef,
    pub direction: Direction,
    pub method: Method,
    pub k: usize,
    pub filter: Option<Arc<Filter>>,
    pub include_claimed: bool,
    /// For a query by coordinates: the piece of road, in the query's own shard, that must be open.
    pub snap: Option<Snap>,
    pub forecast: Option<Arc<Forecast>>,
    /// The moment from which waits are counted, unless that is the shard's present.
    pub waits_from: Option<Timestamp>,
}

impl Query {
    /// The `k` nearest unclaimed objects, by the method that the shards think best.
    pub fn new(collection: CollectionRef, direction: Direction, k: usize) -> Self {
        let (method, filter, include_claimed, snap, forecast, waits_from) = Default::default();
        Self { collection, direction, method, k, filter, include_claimed, snap, forecast, waits_from }
    }

    /// The ids of the only objects that it wants, if each is to be timed by itself, with no search among the others.
    pub fn shortlist(&self) -> Option<&[Name]> {
        self.filter.as_ref()?.only().filter(|_| self.method == Method::Auto && self.forecast.is_none())
    }
}

/// Where an expansion begins in one shard, and how far it need go.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SearchStart {
    /// The query's own position, if that is in this shard.
    pub origin: Option<Position>,
    /// Borders of the shard that were reached from outside.
    pub seeds: Vec<(VertexId, Millis)>,
    pub bound: Millis,
}

/// A border that an expansion reached, and a shard beyond it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crossing {
    pub shard: ShardId,
    pub vertex: VertexId,
    pub time: Millis,
}

/// One step of a nearest search: the part within one shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Search {
    pub query: Query,
    pub start: SearchStart,
    /// The shards that have answered this query so far, and as of when.
    pub seen: Vec<(ShardId, Revision)>,
    /// In the second round: the final time to each of the shard's borders, in their order, in the place of seeds. The
    /// reply then has no crossings.
    pub at_borders: Vec<Millis>,
}

impl Search {
    pub fn new(query: Query, start: SearchStart) -> Self {
        Self { query, start, seen: Vec::new(), at_borders: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hit {
    pub eta: Millis,
    pub object: Object,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SearchResult {
    /// At most `k`, ordered by time and then by id.
    pub hits: Vec<Hit>,
    /// The borders that were reached within both the bound and the `k`-th hit.
    pub crossings: Vec<Crossing>,
    pub revision: Revision,
    /// The method that ran; never `Auto`.
    pub method: Method,
    /// Whether the query began in a hot region here, whose lists have answered it.
    pub hot: bool,
    /// For a search along a route: when a claim or an object that it saw runs out.
    pub expires_at: Option<Timestamp>,
    /// The number of changes to the shard's border matrix.
    pub border_changes: u64,
    /// In the second round: for each shard that objects have left for and that the query had not seen, the revision from
    /// which on that has them all.
    pub moved_out: Vec<(ShardId, Revision)>,
    /// For lower bounds of a departure, in the query's own shard.
    pub slowdown: Slowdown,
}

impl SearchResult {
    pub fn border_version(&self) -> BorderVersion {
        BorderVersion(self.revision.0, self.border_changes)
    }
}

/// A step of a route search: the times to the shard's borders, and to the route's other end if that is here.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RouteSearch {
    pub start: SearchStart,
    pub end: Option<Position>,
    /// Whether the search follows the route from its origin, or comes back from its destination.
    pub direction: Direction,
    /// If given, the search goes by the least time that each road ever takes.
    pub departure: Option<Departure>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RouteSearchResult {
    pub time: Millis,
    pub crossings: Vec<Crossing>,
    /// For lower bounds of a departure, in the shard where the search began.
    pub slowdown: Option<Slowdown>,
}

/// Unpacks the fastest way through one shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnpackRoute {
    pub start: SearchStart,
    pub goal: UnpackGoal,
    pub direction: Direction,
    pub departure: Option<Departure>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum UnpackGoal {
    End(Position),
    Border(VertexId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnpackedRoute {
    /// The seed from which the search came, or `None` for its origin.
    pub seed: Option<VertexId>,
    /// In the order of the drive.
    pub legs: Vec<Leg>,
    /// The time at the goal.
    pub time: Millis,
}
