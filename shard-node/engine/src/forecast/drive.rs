//! One drive from a departure time to one goal, for routes and for the vehicles that lower bounds have picked: A* where
//! lower bounds can steer it, and Dijkstra otherwise.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Direction, Leg, Millis};
use nearway_protocol::{ForecastTimes, SearchStart, TimeVehicles, TimedDrive, UnpackGoal, UnpackedRoute};
use rustc_hash::FxHashMap;

use super::TimedRoads;
use super::arcs::TimedArc;
use super::resume::Expansions;
use crate::graph::{Link, TripEnd};
use crate::index::ROOT;
use crate::search::{DownwardSearch, seed_columns};

/// The start and the goal of one time-dependent shortest-path search.
struct PathQuery<'a> {
    start: &'a SearchStart,
    delay: Millis,
    goal: Option<UnpackGoal>,
    guide: &'a Guide<'a>,
}

/// A search backwards, whose labels are lower bounds of the time that is left: the potentials of A*.
enum Guide<'a> {
    None,
    /// A label that is not final lies beyond the bound, and so does the one that would take its place.
    Roads(&'a Dijkstra),
    Matrices(DownwardSearch<'a>),
}

impl Guide<'_> {
    #[inline]
    fn potential(&self, vertex: u32) -> Millis {
        match self {
            Self::None => Millis::ZERO,
            Self::Roads(dijkstra) => dijkstra.label(vertex),
            Self::Matrices(search) => search.label(vertex),
        }
    }
}

/// The outcome of a [`PathQuery`].
struct PathResult {
    time: Millis,
    /// The last vertex, if the drive passes any.
    last_vertex: Option<u32>,
    last_leg: Option<Leg>,
    borders: Vec<(u32, Millis)>,
    settled: u32,
}

impl TimedRoads<'_> {
    /// A label is the time to a vertex plus the bound from there. `on_improved` is told of each arc that lowers one.
    fn search(
        self,
        dijkstra: &mut Dijkstra,
        search: &PathQuery<'_>,
        mut on_improved: impl FnMut(u32, &TimedArc),
    ) -> PathResult {
        let potential = |vertex: u32| search.guide.potential(vertex);
        let (root, mut entries) = (self.index.tree.node(ROOT), Vec::<(u32, Option<Link>)>::new());
        let mut arrival =
            PathResult { time: Millis::NEVER, last_vertex: None, last_leg: None, borders: Vec::new(), settled: 0 };
        match search.goal {
            Some(UnpackGoal::End(end)) => {
                self.index.links(end, TripEnd::Destination, |vertex, link| entries.push((vertex, Some(link))));
                if let Some(origin) = search.start.origin {
                    (arrival.time, arrival.last_leg) = self.after_direct(origin, end, search.delay);
                }
            }
            Some(UnpackGoal::Border(vertex)) => entries.extend(root.border_column(vertex).map(|vertex| (vertex, None))),
            None => {}
        }
        dijkstra.reset();
        self.sources(search.start, search.delay, |vertex, time, _| dijkstra.offer(vertex, time + potential(vertex)));
        while let Some((vertex, label)) = dijkstra.pop(arrival.time.min(search.start.bound)) {
            let time = Millis(label.0 - potential(vertex).0);
            arrival.settled += 1;
            for &(_, link) in entries.iter().filter(|entry| entry.0 == vertex) {
                let through = link.map_or(time, |link| self.after_link(link, time));
                if through < arrival.time {
                    (arrival.time, arrival.last_vertex, arrival.last_leg) =
                        (through, Some(vertex), link.and_then(|it| it.leg));
                }
            }
            if (vertex as usize) < root.borders {
                arrival.borders.push((vertex, time));
            }
            self.relax(dijkstra, (vertex, time), potential, |arc| on_improved(vertex, arc));
        }
        arrival
    }

    pub fn time_vehicles(
        self,
        (dijkstra, expansions): (&mut Dijkstra, &mut Expansions),
        request: &TimeVehicles,
    ) -> Vec<TimedDrive> {
        let guide = &match (&request.guide, request.forecast.times) {
            (None, _) | (_, ForecastTimes::Exact) => Guide::None,
            (Some(start), ForecastTimes::Least) => {
                Guide::Matrices(DownwardSearch::new(self.least_index(), Direction::To, start))
            }
            (Some(start), ForecastTimes::Until(horizon)) => {
                let window = &self.window(horizon);
                let backwards = self.begin_backwards(expansions, start, (horizon, window));
                self.settle_backwards(backwards, (start.bound, window), |_, _| start.bound);
                Guide::Roads(backwards)
            }
        };
        let goal = request.destination.map(UnpackGoal::End);
        let drive = |&(ref start, delay): &(SearchStart, Millis)| {
            let PathResult { time, borders, settled, .. } =
                self.search(dijkstra, &PathQuery { start, delay, goal, guide }, |_, _| {});
            TimedDrive { time, crossings: self.index.tree.crossings(borders, time), settled }
        };
        request.drives.iter().map(drive).collect()
    }

    /// The legs of the fastest path to the goal. `None` if it cannot be reached.
    pub fn unpack_route(self, dijkstra: &mut Dijkstra, start: &SearchStart, goal: UnpackGoal) -> Option<UnpackedRoute> {
        let (origin, seeds) = match goal {
            UnpackGoal::End(end) => (Some(end), Vec::new()),
            UnpackGoal::Border(vertex) => (None, vec![(vertex, Millis::ZERO)]),
        };
        let back = SearchStart { origin, seeds, bound: start.bound };
        let guide = &Guide::Matrices(DownwardSearch::new(self.least_index(), Direction::To, &back));
        let (search, mut came_by) =
            (PathQuery { start, delay: Millis::ZERO, goal: Some(goal), guide }, FxHashMap::default());
        let arrival = self.search(dijkstra, &search, |tail, arc| _ = came_by.insert(arc.head, (tail, *arc)));
        let (mut legs, mut seed) = (Vec::from_iter(arrival.last_leg), None);
        if let Some(mut vertex) = arrival.last_vertex {
            while let Some(&(tail, arc)) = came_by.get(&vertex) {
                legs.extend(self.arcs.leg(self.index.graph.map(), &arc));
                vertex = tail;
            }
            let (source, mut first_leg) =
                ((vertex, Millis(dijkstra.label(vertex).0 - guide.potential(vertex).0)), None);
            if seed_columns(self.index, start).any(|seed| seed == source) {
                seed = Some(self.index.tree.node(ROOT).vertices[vertex as usize]);
            } else {
                self.sources(start, Millis::ZERO, |at, time, leg| {
                    first_leg = first_leg.or(leg.filter(|_| (at, time) == source))
                });
            }
            legs.extend(first_leg);
        }
        legs.reverse();
        (arrival.time <= start.bound).then_some(UnpackedRoute { seed, legs, time: arrival.time })
    }
}
