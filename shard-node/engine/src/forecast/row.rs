//! One shard's part in a row of a matrix for a departure time: Dijkstra by the time at which each road is entered.

use nearway_map::{Direction, Leg, Millis};
use nearway_protocol::{ForecastTimes, TimeDestinations, TimedDestinations};

use super::TimedRoads;
use super::resume::{Expansions, KeptExpansion};
use crate::graph::TripEnd;
use crate::index::ROOT;

impl TimedRoads<'_> {
    pub fn time_destinations(self, expansions: &mut Expansions, request: &TimeDestinations) -> TimedDestinations {
        if request.direction == Direction::To {
            return self.bound_origins(expansions, request);
        }
        let (TimeDestinations { start, destinations, .. }, map) = (request, self.index.graph.map());
        let (root, has_lengths) = (self.index.tree.node(ROOT), request.lengths.is_some());
        let source = request.lengths.as_ref().map(|lengths| lengths.0);
        let KeptExpansion { dijkstra, lengths, .. } = self.resume(expansions, ForecastTimes::Exact, source, start);
        let centimetres = |leg: Option<Leg>| {
            leg.filter(|_| has_lengths).map_or(0, |leg| (map.leg_metres(leg) * 100.0).round() as u32)
        };
        let mut offer = |vertex: u32, time: Millis, length: u32| {
            if dijkstra.improve(vertex, time) && has_lengths {
                lengths[vertex as usize] = length;
            }
        };
        for origin in start.origin.into_iter() {
            self.index.links(origin, TripEnd::Origin, |vertex, link| {
                offer(vertex, self.after_link(link, Millis::ZERO), centimetres(link.leg))
            });
        }
        for (&(vertex, time), length) in
            start.seeds.iter().zip(request.lengths.iter().flat_map(|lengths| &lengths.1).chain(std::iter::repeat(&0)))
        {
            root.border_column(vertex).into_iter().for_each(|column| offer(column, time, *length));
        }
        while let Some(from @ (tail, _)) = dijkstra.pop(start.bound) {
            self.relax(
                dijkstra,
                from,
                |_| Millis::ZERO,
                |arc| {
                    if has_lengths {
                        lengths[arc.head as usize] =
                            lengths[tail as usize].saturating_add(centimetres(self.arcs.leg(map, arc)));
                    }
                },
            );
        }
        let length = |vertex: u32| lengths.get(vertex as usize).copied().unwrap_or(0);
        let arrival = |&destination| {
            let direct = start.origin.map(|origin| self.after_direct(origin, destination, Millis::ZERO));
            let mut best = direct.map_or((Millis::NEVER, 0), |(time, leg)| (time, centimetres(leg)));
            self.index.links(destination, TripEnd::Destination, |vertex, link| {
                if dijkstra.label(vertex) <= start.bound {
                    let time = self.after_link(link, dijkstra.label(vertex));
                    best = best.min((time, length(vertex).saturating_add(centimetres(link.leg))));
                }
            });
            best
        };
        let crossings = self.index.tree.crossings_by(|border| dijkstra.label(border), start.bound);
        let borders =
            crossings.iter().filter(|_| has_lengths).filter_map(|crossing| root.border_column(crossing.vertex));
        let lengths = borders.map(length).collect();
        TimedDestinations { arrivals: destinations.iter().map(arrival).collect(), crossings, lengths }
    }

    fn bound_origins(self, expansions: &mut Expansions, request: &TimeDestinations) -> TimedDestinations {
        let (start, window) = (&request.start, &self.window(Millis::MAX));
        let dijkstra = self.begin_backwards(expansions, start, (Millis::MAX, window));
        self.settle_backwards(dijkstra, (start.bound, window), |_, _| start.bound);
        let least = |leg| self.least_for_leg(leg, window);
        let bound = |&origin| {
            let direct = start.origin.into_iter().flat_map(|end| self.index.graph.direct_legs(origin, end));
            let mut best = direct.map(least).fold(Millis::NEVER, Millis::min);
            self.index.links(origin, TripEnd::Origin, |exit, link| {
                best = best.min(dijkstra.label(exit) + least(link.leg) + link.turn);
            });
            (best, 0)
        };
        let crossings = self.index.tree.crossings_by(|border| dijkstra.label(border), start.bound);
        TimedDestinations { arrivals: request.destinations.iter().map(bound).collect(), crossings, lengths: Vec::new() }
    }
}
