//! The map: a road network in flat arrays, ordered by region, with a spatial index.
//!
//! It is immutable and shared by every actor. Live weights, matrices and objects belong to the shards.

pub mod build;
mod columns;
mod connectivity;
pub mod constrained;
pub mod file;
pub mod geometry;
pub mod lengths;
pub mod locate;
pub mod nearby;
pub mod pieces;
pub mod rows;
mod rtree;
mod segments;
pub mod snap;
mod splits;
mod validate;

use std::ops::Range;
use std::sync::OnceLock;

use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use self::columns::{Columns, Header};
use self::lengths::Lengths;
use self::rows::{Junction, Region, Road, RoadSide, Turn, Waypoint};
use crate::geo::Bounds;
use crate::location::{Position, RoadPoint};
use crate::units::{EdgeId, Fraction, JunctionId, RegionId, RoadId, ShardId};
use crate::vehicle::{TravelMode, Vehicle};

#[derive(Debug)]
pub struct Map {
    header: Header,
    fingerprint: u128,
    columns: Columns,
    lengths: OnceLock<Lengths>,
    small_parts: OnceLock<FxHashMap<JunctionId, u32>>,
    zone: TimeZone,
}

impl Map {
    fn from_parts(header: Header, fingerprint: u128, columns: Columns) -> Self {
        let zone = TimeZone::get(&header.timezone).unwrap_or(TimeZone::UTC);
        Self { header, fingerprint, columns, lengths: OnceLock::new(), small_parts: OnceLock::new(), zone }
    }

    /// A hash of the whole file. Processes with equal fingerprints agree on every number in a message.
    pub fn fingerprint(&self) -> String {
        format!("{:032x}", self.fingerprint)
    }

    /// Whether searches run on edges and turns, and not on junctions and roads.
    #[inline]
    pub fn is_edge_based(&self) -> bool {
        self.header.edge_based
    }

    /// `None` on a map without coordinates.
    pub fn bounds(&self) -> Option<Bounds> {
        self.header.bounds
    }

    /// False also if the map does not say, as one of format 1 or 2.
    pub fn drives_on_left(&self) -> bool {
        self.header.drives_on_left
    }

    /// What the map is for. `None` for a graph file, and for a map file of format 1 to 3.
    pub fn vehicle(&self) -> Option<&Vehicle> {
        self.header.vehicle.as_ref()
    }

    /// Driving, if the map does not say.
    #[inline]
    pub fn travel_mode(&self) -> TravelMode {
        self.vehicle().map(|vehicle| vehicle.mode).unwrap_or_default()
    }

    pub fn timezone(&self) -> &str {
        &self.header.timezone
    }

    /// UTC if [`Map::timezone`] names no known zone. A server refuses such a map.
    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// The number of roads that cannot be both reached from a main component of the network and left for one.
    pub fn island_roads(&self) -> usize {
        self.header.islands as usize
    }

    /// The number of source nodes on the map.
    pub fn node_count(&self) -> usize {
        self.columns.nodes.len()
    }

    pub fn shard_count(&self) -> usize {
        self.columns.shard_roots.len()
    }

    pub fn shards(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.shard_count()).map(ShardId::at)
    }

    pub fn root(&self, shard: ShardId) -> RegionId {
        self.columns.shard_roots[shard.index()]
    }

    #[inline]
    pub fn region(&self, region: RegionId) -> &Region {
        &self.columns.regions[region.index()]
    }

    pub fn children(&self, region: RegionId) -> impl Iterator<Item = RegionId> {
        let end = self.region(region).end;
        let within = move |child: RegionId| (child < end).then_some(child);
        std::iter::successors(within(RegionId(region.0 + 1)), move |&child| within(self.region(child).end))
    }

    /// The leaves in which a query log has shown many queries to begin, in order.
    pub fn hot_leaves(&self) -> &[RegionId] {
        &self.header.hot
    }

    pub fn is_hot(&self, region: RegionId) -> bool {
        self.header.hot.binary_search(&region).is_ok()
    }

    #[inline]
    pub fn junctions(&self) -> &[Junction] {
        &self.columns.junctions
    }

    #[inline]
    pub fn junction(&self, junction: JunctionId) -> &Junction {
        &self.columns.junctions[junction.index()]
    }

    #[inline]
    pub fn roads(&self) -> &[Road] {
        &self.columns.roads
    }

    #[inline]
    pub fn road(&self, road: RoadId) -> &Road {
        &self.columns.roads[road.index()]
    }

    /// The nodes of all roads, road by road. A segment has the index of the waypoint that begins it.
    #[inline]
    pub fn waypoints(&self) -> &[Waypoint] {
        &self.columns.waypoints
    }

    #[inline]
    pub fn waypoint(&self, waypoint: u32) -> &Waypoint {
        &self.columns.waypoints[waypoint as usize]
    }

    /// The sides that end at a junction, driven or not. Their opposites are those that begin there.
    #[inline]
    pub fn arrivals(&self, junction: JunctionId) -> &[RoadSide] {
        &self.columns.arrivals[row_range(&self.columns.arrival_starts, junction.index())]
    }

    pub fn edge_count(&self) -> usize {
        self.columns.edge_sides.len()
    }

    /// The edges of a side. Trips start on the first.
    #[inline]
    pub fn edges(&self, side: RoadSide) -> impl Iterator<Item = EdgeId> + use<> {
        self.road(side.road()).edges(side.side()).map(EdgeId)
    }

    #[inline]
    pub fn side_of(&self, edge: EdgeId) -> RoadSide {
        self.columns.edge_sides[edge.index()]
    }

    #[inline]
    pub fn turns(&self, edge: EdgeId) -> &[Turn] {
        &self.columns.turns[row_range(&self.columns.turn_starts, edge.index())]
    }

    pub fn name(&self, road: RoadId) -> Option<&str> {
        let bytes = &self.columns.names[row_range(&self.columns.name_starts, self.road(road).name as usize)];
        str::from_utf8(bytes).ok().filter(|name| !name.is_empty())
    }

    /// The id of the OpenStreetMap way that a road is a part of. Graph files and map files of format 1 have none.
    pub fn way(&self, road: RoadId) -> Option<i64> {
        self.columns.ways.get(road.index()).copied()
    }

    /// Whether a position from another process names a place on this map.
    pub fn has(&self, position: Position) -> bool {
        match position {
            Position::Junction(junction) => junction.index() < self.junctions().len(),
            Position::Road(RoadPoint { waypoint, fraction }, _) => {
                let road = self.waypoints().get(waypoint as usize).map(|waypoint| self.road(waypoint.road));
                let is_inside = |road: &Road| fraction < Fraction::ONE && road.segments().contains(&waypoint);
                road.is_some_and(|road| fraction == Fraction::ZERO || is_inside(road))
            }
        }
    }

    #[inline]
    pub fn leaf_of(&self, position: Position) -> RegionId {
        match position {
            Position::Junction(junction) => self.junction(junction).leaf,
            Position::Road(at, _) => self.road(self.waypoint(at.waypoint).road).leaf,
        }
    }

    /// The junction itself, or the end of the road that is fewer segments away.
    pub fn junction_near(&self, position: Position) -> JunctionId {
        match position {
            Position::Junction(junction) => junction,
            Position::Road(RoadPoint { waypoint, fraction }, _) => {
                let road = self.road(self.waypoint(waypoint).road);
                let passed = f64::from(waypoint - road.segments().start) + fraction.get();
                road.junctions[usize::from(2.0 * passed > road.segments().len() as f64)]
            }
        }
    }

    #[inline]
    pub fn shard_of(&self, position: Position) -> ShardId {
        self.region(self.leaf_of(position)).shard
    }
}

#[inline]
fn row_range(starts: &[u32], row: usize) -> Range<usize> {
    starts[row] as usize..starts[row + 1] as usize
}
