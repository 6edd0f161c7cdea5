//! Searches for a departure time. They go by the typical times, and by the rows of traffic that count for it.
//!
//! Times count from the departure. No road lets a later car arrive earlier, so Dijkstra and A* stay exact, and borders
//! are crossed as in every other search.

mod arcs;
mod borders;
mod bounds;
mod cells;
mod drive;
mod expand;
mod knots;
mod least;
mod resume;
mod row;

use std::cell::Cell;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Departure, DirectedSegment, Direction, Fraction, HOUR, Leg, Millis, Position};
use nearway_protocol::{Forecast, ForecastTimes, SearchStart};
use rustc_hash::FxHashMap;

use self::arcs::{TimedArc, TimedArcs};
use self::bounds::BoundGraphs;
pub use self::cells::{CellCache, CellInputs, CellSearch};
use self::knots::{KnotTimes, TimesAt};
pub use self::resume::Expansions;
use self::resume::{ExpansionKey, KeptExpansion};
use crate::graph::{Link, TripEnd};
use crate::index::Index;
use crate::times::{Curves, ProfileTime, RowsAt, Times, Window};

/// What searches for a departure derive from one version of a shard's typical times, when they first need it.
#[derive(Debug, Default)]
pub struct ForecastTables {
    /// The same for all versions.
    arcs: Arc<OnceLock<TimedArcs>>,
    /// By hour of the period; `None` for all times.
    bounds: Mutex<FxHashMap<Option<u32>, Weak<BoundGraphs>>>,
    /// See [`Curves::tightness`].
    tightness: OnceLock<f64>,
    knots: OnceLock<KnotTimes>,
    least: OnceLock<Index>,
    /// Some segments with their least times.
    sample: OnceLock<Vec<(DirectedSegment, Millis)>>,
}

impl ForecastTables {
    /// The tables for other typical times.
    pub fn renewed(&self) -> Self {
        Self { arcs: Arc::clone(&self.arcs), ..Self::default() }
    }

    pub fn roads<'a>(&'a self, index: &'a Index, times: &'a Times, departure: &'a Departure) -> TimedRoads<'a> {
        let (curves, arcs) = (times.curves(index.graph.map()), self.arcs.get_or_init(|| TimedArcs::new(index)));
        let rows = departure.traffic.and_then(|traffic| times.rows.at(traffic));
        let knots = self.knots.get_or_init(|| KnotTimes::new(curves));
        TimedRoads { index, curves, rows, arcs, knots, tables: self, departure, version: times.version }
    }
}

/// A shard's time-dependent graph, for one departure time.
#[derive(Clone, Copy)]
pub struct TimedRoads<'a> {
    index: &'a Index,
    curves: Curves<'a>,
    /// `None` if no row counts for the departure.
    rows: Option<RowsAt<'a>>,
    arcs: &'a TimedArcs,
    knots: &'a KnotTimes,
    tables: &'a ForecastTables,
    departure: &'a Departure,
    version: u64,
}

impl TimedRoads<'_> {
    /// The least that the rows of traffic let a segment take, by its number in [`TimedArcs`].
    #[inline]
    fn floor(self, number: u32) -> Millis {
        self.rows.map_or(Millis::ZERO, |rows| rows.floor(self.arcs.all_segments()[number as usize]))
    }

    /// When a car is through an arc's segments, unless that is on a later piece of the curves.
    #[inline]
    fn arrival_on_piece(self, times: TimesAt<'_>, arc: &TimedArc) -> Option<Millis> {
        let mut now = times.moment;
        for number in arc.numbers() {
            let arrival = now.after(times.of(number, now)).max(now.time + u64::from(self.floor(number).0));
            now = now.spans(arrival).then(|| now.advanced_to(arrival))?;
        }
        Some(Millis(now.time.min(Millis::NEVER.0.into()) as u32))
    }

    #[inline]
    fn moment(self, time: Millis) -> ProfileTime {
        self.curves.moment(self.departure, time.0.into())
    }

    fn resume<'e>(
        self,
        expansions: &'e mut Expansions,
        times: ForecastTimes,
        lengths_from: Option<Position>,
        start: &SearchStart,
    ) -> &'e mut KeptExpansion {
        let forecast = Forecast { departure: self.departure.clone(), times };
        let key = ExpansionKey { forecast, version: self.version, lengths_from };
        expansions.resume(self.index.flat.vertex_count(), key, start)
    }

    fn window(self, horizon: Millis) -> Window {
        self.curves.window(self.departure, horizon)
    }

    /// When a car is through a share of a segment that it enters at that moment.
    #[inline]
    fn arrival(self, of: DirectedSegment, share: Fraction, moment: ProfileTime) -> Millis {
        let typical = self.curves.arrival(of, share, self.departure, moment);
        self.rows.map_or(typical, |rows| typical.max(Millis(moment.time as u32) + rows.floor(of).share(share)))
    }

    /// The least time that a segment takes within a window.
    #[inline]
    fn least(self, of: DirectedSegment, window: &Window) -> Millis {
        self.curves.bounds(of, window)[0].max(self.rows.map_or(Millis::ZERO, |rows| rows.floor(of)))
    }

    fn least_for_leg(self, leg: Option<Leg>, window: &Window) -> Millis {
        let parts = leg.into_iter().flat_map(Leg::parts);
        parts.fold(Millis::ZERO, |sum, (of, share)| sum + self.least(of, window).share(share))
    }

    /// The bounds of an hour of the period, or of all times. They are shared for as long as some cells hold them.
    fn bounds(self, hour: Option<u32>) -> Arc<BoundGraphs> {
        let mut cache = self.tables.bounds.lock().unwrap_or_else(PoisonError::into_inner);
        let cached = cache.entry(hour).or_default();
        cached.upgrade().unwrap_or_else(|| {
            let start = hour.map(|hour| Departure { in_week: hour * HOUR, ..Departure::default() });
            let window = start.map_or(Window::ALWAYS, |at| self.curves.window(&at, BoundGraphs::SPAN));
            let bounds = Arc::new(BoundGraphs::new(self.curves, &self.index.flat, self.arcs, window));
            *cached = Arc::downgrade(&bounds);
            bounds
        })
    }

    /// The least and the greatest time that a leg typically takes within a window.
    fn leg_bounds(self, leg: Option<Leg>, window: &Window) -> [Millis; 2] {
        let parts = leg.into_iter().flat_map(Leg::parts);
        let bounds = parts.map(|(of, share)| self.curves.bounds(of, window).map(|time| time.share(share)));
        bounds.fold([Millis::ZERO; 2], |sums, [least, most]| [sums[0] + least, sums[1] + most])
    }

    /// Gives the arrival by each arc out of a vertex whose head is `wanted`. The others are not timed.
    #[inline]
    fn arrivals_from<T>(
        self,
        (vertex, time): (u32, Millis),
        search: &mut T,
        wanted: impl Fn(&T, u32) -> bool,
        mut each: impl FnMut(&mut T, &TimedArc, Millis),
    ) {
        let (moment, mut last) = (self.moment(time), None);
        let times = self.knots.at(self.curves, self.arcs, moment);
        for ref arc in self.arcs.row(&self.index.flat, Direction::From, vertex) {
            if wanted(search, arc.head) {
                // On an edge-based map the ways out of a vertex differ only in their turns.
                let known = last.filter(|&(first, _)| first == arc.first && arc.segments > 0).map(|(_, end)| end);
                let end = known.or_else(|| self.arrival_on_piece(times?, arc)).unwrap_or_else(|| {
                    self.arcs.segments(arc).fold(time, |now, of| {
                        let moment = if now == time { moment } else { self.moment(now) };
                        self.arrival(of, Fraction::ONE, moment)
                    })
                });
                last = (arc.segments > 0).then_some((arc.first, end));
                each(search, arc, end + arc.turn);
            }
        }
    }

    /// Relaxes the arcs out of a vertex that is reached at a time. A label is an arrival plus the `potential` of A*.
    #[inline]
    fn relax(
        self,
        dijkstra: &mut Dijkstra,
        from: (u32, Millis),
        potential: impl Fn(u32) -> Millis,
        mut on_improved: impl FnMut(&TimedArc),
    ) {
        // The potential is looked up once, between the two closures.
        let known = Cell::new(Millis::ZERO);
        let is_open = |dijkstra: &Dijkstra, head| {
            known.set(potential(head));
            dijkstra.label(head) > from.1 + known.get()
        };
        self.arrivals_from(from, dijkstra, is_open, |dijkstra, arc, arrival| {
            if dijkstra.improve(arc.head, arrival + known.get()) {
                on_improved(arc);
            }
        });
    }

    /// When a car that begins a leg at `time` is through it.
    fn after_leg(self, leg: Option<Leg>, time: Millis) -> Millis {
        let parts = leg.into_iter().flat_map(Leg::parts);
        parts.fold(time, |time, (of, share)| self.arrival(of, share, self.moment(time)))
    }

    fn after_link(self, link: Link, time: Millis) -> Millis {
        self.after_leg(link.leg, time) + link.turn
    }

    /// The arrival of the trip that passes no vertex.
    fn after_direct(self, origin: Position, destination: Position, time: Millis) -> (Millis, Option<Leg>) {
        let trips = self.index.graph.direct_legs(origin, destination).map(|leg| (self.after_leg(leg, time), leg));
        trips.min_by_key(|trip| trip.0).unwrap_or((Millis::NEVER, None))
    }

    /// When a car that is at a vertex at `time` gets to a position that is reached from there.
    fn after_entry(self, vertex: u32, destination: Position, time: Millis) -> Millis {
        let mut arrival = Millis::NEVER;
        self.index.links(destination, TripEnd::Destination, |entry, link| {
            if entry == vertex {
                arrival = arrival.min(self.after_link(link, time));
            }
        });
        arrival
    }
}
