//! The graph that searches run on, read from the map's roads, edges and turns, with one shard's live times.
//!
//! On a node-based map a vertex is a junction and an arc is a side of a road. On an edge-based map a vertex is the
//! start of an edge, and an arc drives the edge and takes a turn. An edge that ends at a junction of another leaf has a
//! second vertex at its end, so that its time belongs to one leaf and its turns to the other. Every arc thus has one
//! leaf, and leaves meet only in vertices: their borders.

mod position;
mod times;

use std::sync::Arc;

use nearway_map::minplus::Weight;
use nearway_map::{
    DirectedSegment, EdgeId, Fraction, JunctionId, Leg, Map, Millis, RegionId, Road, RoadPoint, RoadSide, ShardId,
    Side, VertexId,
};
use smallvec::{SmallVec, smallvec};

pub use self::position::{TripEnd, road_key};
use self::times::SegmentTimes;

/// An arc to or from a vertex, with the piece of road that it stands for.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub vertex: VertexId,
    pub time: Millis,
    /// What is driven on the way.
    pub leg: Option<Leg>,
    /// The part of `time` that is spent on the turn at the end.
    pub turn: Millis,
}

/// What a vertex id stands for on the map.
enum Vertex {
    Junction(JunctionId),
    EdgeStart(EdgeId),
    EdgeEnd(EdgeId),
}

/// The search graph of one shard. Arcs are not stored, but derived from the map on demand.
#[derive(Clone, Debug)]
pub struct Graph {
    map: Arc<Map>,
    times: SegmentTimes,
}

impl Graph {
    pub fn new(map: Arc<Map>, shard: ShardId) -> Self {
        Self { times: SegmentTimes::new(&map, shard), map }
    }

    /// A copy with these live times. If they are `complete`, all other segments get the map's times.
    pub fn with_times(&self, complete: bool, times: &[(DirectedSegment, Millis)]) -> Self {
        Self { map: Arc::clone(&self.map), times: self.times.with(&self.map, complete, times) }
    }

    /// The segments whose time differs in `other`.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> {
        self.times.differences(&other.times, &self.map)
    }

    pub fn time_of(&self, of: DirectedSegment) -> Millis {
        self.times.of(&self.map, of.segment(), of.side())
    }

    pub fn is_closed(&self, of: DirectedSegment) -> bool {
        !self.time_of(of).is_finite()
    }

    #[inline]
    pub fn map(&self) -> &Map {
        &self.map
    }

    pub fn shared_map(&self) -> &Arc<Map> {
        &self.map
    }

    #[inline]
    pub fn weight<W: Weight>(&self, time: Millis, leg: Option<Leg>) -> W {
        W::new(time, || leg.map_or(0.0, |leg| self.map.leg_metres(leg)))
    }

    fn vertex(&self, id: VertexId) -> Vertex {
        match id.index().checked_sub(self.map.edge_count()) {
            _ if !self.map.is_edge_based() => Vertex::Junction(JunctionId(id.0)),
            None => Vertex::EdgeStart(EdgeId(id.0)),
            Some(edge) => Vertex::EdgeEnd(EdgeId::at(edge)),
        }
    }

    /// The vertex at the end of an edge of that side, if it has one.
    fn edge_end(&self, edge: EdgeId, road: &Road, side: Side) -> Option<VertexId> {
        (road.leaf != self.map.junction(road.head(side)).leaf)
            .then(|| VertexId::at(self.map.edge_count() + edge.index()))
    }

    /// The leaves that hold a vertex, perhaps with repeats.
    pub fn leaves_of(&self, vertex: VertexId) -> SmallVec<[RegionId; 8]> {
        let map = self.map();
        let at_start_of = |of: RoadSide| {
            let road = map.road(of.road());
            smallvec![road.leaf, map.junction(road.tail(of.side())).leaf]
        };
        match self.vertex(vertex) {
            Vertex::Junction(junction) => {
                let of_roads = map.arrivals(junction).iter().map(|arrival| map.road(arrival.road()).leaf);
                of_roads.chain([map.junction(junction).leaf]).collect()
            }
            Vertex::EdgeStart(edge) => at_start_of(map.side_of(edge)),
            Vertex::EdgeEnd(edge) => at_start_of(map.side_of(edge).opposite()),
        }
    }

    /// The vertices of a leaf, sorted.
    pub fn vertices_of(&self, leaf: RegionId) -> Vec<VertexId> {
        let (map, mut vertices) = (self.map(), Vec::new());
        let region = map.region(leaf);
        let sides = region.roads().flat_map(|road| Side::BOTH.map(|side| RoadSide::new(road, side)));
        if map.is_edge_based() {
            let arrivals = || region.junctions().flat_map(|junction| map.arrivals(junction)).copied();
            let starting = sides.clone().chain(arrivals().map(RoadSide::opposite));
            vertices.extend(starting.flat_map(|of| map.edges(of)).map(|edge| VertexId(edge.0)));
            for of in sides.chain(arrivals()) {
                vertices.extend(map.edges(of).filter_map(|edge| self.edge_end(edge, map.road(of.road()), of.side())));
            }
        } else {
            let ends = sides.map(|of| map.road(of.road()).head(of.side()));
            vertices.extend(region.junctions().chain(ends).map(|junction| VertexId(junction.0)));
        }
        vertices.sort_unstable();
        vertices.dedup();
        vertices
    }

    /// The arcs out of a vertex that belong to a leaf.
    pub fn arcs(&self, tail: VertexId, leaf: RegionId, mut each: impl FnMut(Link)) {
        let map = self.map();
        let mut drive = |of: RoadSide, edge: Option<EdgeId>| {
            let road = map.road(of.road());
            if road.leaf == leaf && road.is_driven(of.side()) {
                self.links_to_road_end(road, of.side(), edge, road.start(of.side()), &mut each);
            }
        };
        match self.vertex(tail) {
            Vertex::Junction(junction) => {
                map.arrivals(junction).iter().for_each(|arrival| drive(arrival.opposite(), None))
            }
            Vertex::EdgeStart(edge) => drive(map.side_of(edge), Some(edge)),
            Vertex::EdgeEnd(edge) => {
                let of = map.side_of(edge);
                if map.junction(map.road(of.road()).head(of.side())).leaf == leaf {
                    for turn in map.turns(edge) {
                        each(Link { vertex: VertexId(turn.to.0), time: turn.cost, leg: None, turn: turn.cost });
                    }
                }
            }
        }
    }

    /// The next vertices of a car that drives a road from `from` to its end.
    fn links_to_road_end(
        &self,
        road: &Road,
        side: Side,
        edge: Option<EdgeId>,
        from: RoadPoint,
        each: &mut impl FnMut(Link),
    ) {
        let leg = Leg { from, to: road.end(side), side };
        let time = self.time(leg);
        let mut reach = |vertex: VertexId, turn: Millis| each(Link { vertex, time: time + turn, leg: Some(leg), turn });
        match edge.map(|edge| (edge, self.edge_end(edge, road, side))) {
            None => reach(VertexId(road.head(side).0), Millis::ZERO),
            Some((_, Some(end))) => reach(end, Millis::ZERO),
            Some((edge, None)) => self.map.turns(edge).iter().for_each(|turn| reach(VertexId(turn.to.0), turn.cost)),
        }
    }

    /// Each part of a segment costs its share of the segment's time, to the nearest millisecond.
    fn time(&self, leg: Leg) -> Millis {
        let (low, high) = (leg.from.min(leg.to), leg.from.max(leg.to));
        let segment = |waypoint: u32| self.times.of(&self.map, waypoint, leg.side);
        let up_to_high = |from: Fraction| match high.fraction {
            Fraction::ZERO => Millis::ZERO,
            to => segment(high.waypoint).share(to.apart_from(from)),
        };
        if low.waypoint == high.waypoint {
            return up_to_high(low.fraction);
        }
        let ends = segment(low.waypoint).share(low.fraction.rest()) + up_to_high(Fraction::ZERO);
        (low.waypoint + 1..high.waypoint).map(segment).fold(ends, |sum, time| sum + time)
    }
}
