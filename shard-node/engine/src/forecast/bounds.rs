//! The least and the greatest time that each arc takes, at any time or in one hour. It is all that cells know of the
//! typical times.

use nearway_map::dijkstra::{Adjacency, Arc};
use nearway_map::{Direction, HOUR, Millis};

use super::arcs::{TimedArc, TimedArcs};
use crate::index::FlatGraph;
use crate::times::{Curves, Window};

/// A graph with fixed times.
#[derive(Debug)]
pub struct StaticGraph {
    pub forward: Adjacency,
    pub backward: Adjacency,
}

/// The lower-bound graph and the upper-bound graph for one window of time.
#[derive(Debug)]
pub struct BoundGraphs {
    pub window: Window,
    pub lower: StaticGraph,
    pub upper: StaticGraph,
}

impl BoundGraphs {
    /// An hour's bounds hold from its start for this long, so that late departures have time to arrive.
    pub const SPAN: Millis = Millis(HOUR + HOUR / 3);

    pub fn new(curves: Curves<'_>, flat: &FlatGraph, arcs: &TimedArcs, window: Window) -> Self {
        let times = |arc: TimedArc| {
            let bounds = arcs.segments(&arc).map(|of| curves.bounds(of, &window));
            (arc.head, bounds.fold([arc.turn; 2], |sums, [least, most]| [sums[0] + least, sums[1] + most]))
        };
        let both = [Direction::From, Direction::To].map(|direction| arcs.map(flat, direction, times));
        let [lower, upper] = [0, 1].map(|bound| {
            let [forward, backward] =
                both.each_ref().map(|it| it.map(|&(head, times)| Arc { head, time: times[bound] }));
            StaticGraph { forward, backward }
        });
        Self { window, lower, upper }
    }

    /// The number of arc bounds that differ in a later set.
    pub fn differences(&self, later: &Self) -> usize {
        let pairs = [(&self.lower, &later.lower), (&self.upper, &later.upper)].into_iter();
        let arcs = pairs.flat_map(|(old, new)| old.forward.items().iter().zip(new.forward.items()));
        arcs.filter(|(old, new)| old.time != new.time).count()
    }
}
