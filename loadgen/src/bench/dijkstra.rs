//! The baseline: one Dijkstra over the whole map in flat arrays, with no shards, messages or index.
//!
//! A vertex is a junction or, on an edge-based map, the start of an edge. There, positions must lie on roads.

use nearway_map::dijkstra::{Adjacency, Arc, Dijkstra};
use nearway_map::{DirectedSegment, Direction, EdgeId, Leg, LiveTimes, Map, Millis, Position, RoadId, RoadSide};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The way between a position and a vertex, or along a whole road: a drive, if any, and then a turn.
#[derive(Clone, Copy)]
pub struct Link {
    pub vertex: u32,
    pub leg: Option<Leg>,
    pub turn: Millis,
}

/// The links out of an origin, or into a destination.
pub fn links(map: &Map, position: Position, is_origin: bool, mut each: impl FnMut(Link)) {
    let (point, only) = match position {
        Position::Junction(junction) => return each(Link { vertex: junction.0, leg: None, turn: Millis::ZERO }),
        Position::Road(point, only) => (point, only),
    };
    let id = map.waypoint(point.waypoint).road;
    let road = map.road(id);
    for side in road.sides(only) {
        let (from, to) = if is_origin { (point, road.end(side)) } else { (road.start(side), point) };
        let mut link = |vertex, turn| each(Link { vertex, leg: Some(Leg { from, to, side }), turn });
        let edges = map.edges(RoadSide::new(id, side));
        match (map.is_edge_based(), is_origin) {
            (true, true) => edges.take(1).flat_map(|edge| map.turns(edge)).for_each(|it| link(it.to.0, it.cost)),
            (true, false) => edges.for_each(|edge| link(edge.0, Millis::ZERO)),
            (false, _) => link(if is_origin { road.head(side) } else { road.tail(side) }.0, Millis::ZERO),
        }
    }
}

pub fn vertex_count(map: &Map) -> usize {
    if map.is_edge_based() { map.edge_count() } else { map.junctions().len() }
}

/// Every arc, with its tail.
pub fn arcs(map: &Map) -> Vec<(u32, Link)> {
    let mut arcs = Vec::new();
    for (index, road) in map.roads().iter().enumerate() {
        for side in road.sides(None) {
            let leg = Some(Leg { from: road.start(side), to: road.end(side), side });
            if map.is_edge_based() {
                let turns = |edge: EdgeId| map.turns(edge).iter().map(move |turn| (edge.0, turn));
                let turns = map.edges(RoadSide::new(RoadId::at(index), side)).flat_map(turns);
                arcs.extend(turns.map(|(tail, turn)| (tail, Link { vertex: turn.to.0, leg, turn: turn.cost })));
            } else {
                arcs.push((road.tail(side).0, Link { vertex: road.head(side).0, leg, turn: Millis::ZERO }));
            }
        }
    }
    arcs
}

/// What the roads cost in the direction of a search.
pub trait Roads {
    /// The time of the search after a link that it enters at `time`.
    fn after(&self, link: Link, time: Millis) -> Millis;

    fn relax(&self, vertex: u32, time: Millis, dijkstra: &mut Dijkstra);
}

/// Fixed times, for a search towards the query.
pub struct Backward<'a> {
    map: &'a Map,
    live: LiveTimes,
    arcs: Adjacency,
}

impl<'a> Backward<'a> {
    pub fn new(map: &'a Map, live: LiveTimes) -> Self {
        let mut this = Self { map, live, arcs: Adjacency::new(0, [].into_iter()) };
        let reversed = |(head, link): (u32, Link)| (link.vertex, Arc { head, time: this.after(link, Millis::ZERO) });
        this.arcs = Adjacency::new(vertex_count(map), Vec::from_iter(arcs(map).into_iter().map(reversed)).into_iter());
        this
    }
}

impl Roads for Backward<'_> {
    #[inline]
    fn after(&self, link: Link, time: Millis) -> Millis {
        let whole = |of: DirectedSegment| self.live.get(&of).copied().unwrap_or_else(|| self.map.base_time(of));
        link.leg
            .into_iter()
            .flat_map(Leg::parts)
            .fold(time + link.turn, |sum, (of, share)| sum + whole(of).share(share))
    }

    #[inline]
    fn relax(&self, vertex: u32, time: Millis, dijkstra: &mut Dijkstra) {
        self.arcs.row(vertex).iter().for_each(|arc| dijkstra.offer(arc.head, time + arc.time));
    }
}

/// Objects by their numbers, and a search for the nearest.
pub struct Baseline<'a> {
    map: &'a Map,
    direction: Direction,
    dijkstra: Dijkstra,
    positions: Vec<Position>,
    /// Whether a vertex has any links, which spares most a look into the table.
    is_active: Vec<bool>,
    links: FxHashMap<u32, SmallVec<[(usize, Link); 1]>>,
    /// The best so far, nearest first.
    best: Vec<(Millis, usize)>,
}

impl<'a> Baseline<'a> {
    pub fn new(map: &'a Map, direction: Direction, positions: Vec<Position>) -> Self {
        let (dijkstra, is_active) = (Dijkstra::new(vertex_count(map)), vec![false; vertex_count(map)]);
        let mut this =
            Self { map, direction, dijkstra, positions, is_active, links: FxHashMap::default(), best: Vec::new() };
        (0..this.positions.len()).for_each(|number| this.enter(number));
        this
    }

    fn enter(&mut self, number: usize) {
        links(self.map, self.positions[number], self.direction == Direction::To, |link| {
            self.is_active[link.vertex as usize] = true;
            self.links.entry(link.vertex).or_default().push((number, link));
        });
    }

    pub fn move_to(&mut self, number: usize, to: Position) {
        links(self.map, std::mem::replace(&mut self.positions[number], to), self.direction == Direction::To, |link| {
            let own = self.links.entry(link.vertex).or_default();
            own.retain(|it| it.0 != number);
            if own.is_empty() {
                self.is_active[link.vertex as usize] = false;
                self.links.remove(&link.vertex);
            }
        });
        self.enter(number);
    }

    /// The times of the `k` nearest objects.
    pub fn nearest(&mut self, roads: &impl Roads, query: Position, k: usize) -> impl Iterator<Item = Millis> {
        let Self { map, direction, dijkstra, positions, is_active, links: by_vertex, best } = self;
        let (is_origin, mut bound) = (*direction == Direction::From, Millis::MAX);
        best.clear();
        // Returns the time beyond which nothing is of use.
        let mut offer = |time: Millis, number: usize| {
            if time.is_finite() && !best.iter().any(|&(known, other)| other == number && known <= time) {
                best.retain(|it| it.1 != number);
                best.insert(best.partition_point(|it| it.0 <= time), (time, number));
                best.truncate(k);
            }
            best.get(k - 1).map_or(Millis::MAX, |it| it.0)
        };
        // An object on the query's own road has a link at the same end of it as the query would have in its place.
        links(map, query, !is_origin, |own| {
            for &(number, _) in by_vertex.get(&own.vertex).into_iter().flatten() {
                let ends = if is_origin { [query, positions[number]] } else { [positions[number], query] };
                for leg in direct_legs(map, ends) {
                    bound =
                        offer(roads.after(Link { leg: Some(leg), turn: Millis::ZERO, ..own }, Millis::ZERO), number);
                }
            }
        });
        dijkstra.reset();
        links(map, query, is_origin, |link| dijkstra.offer(link.vertex, roads.after(link, Millis::ZERO)));
        while let Some((vertex, time)) = dijkstra.pop(bound) {
            if is_active[vertex as usize] {
                by_vertex[&vertex].iter().for_each(|&(number, link)| bound = offer(roads.after(link, time), number));
            }
            roads.relax(vertex, time, dijkstra);
        }
        best.iter().map(|it| it.0)
    }
}

/// The trips that stay on one road.
fn direct_legs(map: &Map, ends: [Position; 2]) -> SmallVec<[Leg; 2]> {
    let [Position::Road(from, first), Position::Road(to, second)] = ends else { return SmallVec::new() };
    let [road, other] = [from, to].map(|point| map.waypoint(point.waypoint).road);
    let fits = |&side: &_| road == other && second.is_none_or(|only| only == side) && from.leads_to(to, side);
    map.road(road).sides(first).filter(fits).map(|side| Leg { from, to, side }).collect()
}
