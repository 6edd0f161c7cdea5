//! The least and the greatest time that each arc ever takes, which is all that cells know of the profiles.

use nearway_common::dijkstra::{Adjacency, Arc};
use nearway_common::units::Direction;

use super::curves::Curves;
use super::ways::{Way, Ways};

/// A graph with fixed times.
#[derive(Debug)]
pub struct Fixed {
    pub forward: Adjacency,
    pub backward: Adjacency,
}

#[derive(Debug)]
pub struct Bounds {
    pub lower: Fixed,
    pub upper: Fixed,
    /// See [`Curves::tightness`].
    pub tightness: f64,
}

impl Bounds {
    pub fn new(curves: &Curves, ways: &Ways) -> Self {
        let [lower, upper] = [0, 1].map(|bound| {
            let time = |way: &Way| way.segments().fold(way.turn, |sum, of| sum + curves.bounds(of)[bound]);
            let arcs = |direction| ways.of(direction).map(|way| Arc { head: way.head, time: time(way) });
            Fixed { forward: arcs(Direction::From), backward: arcs(Direction::To) }
        });
        Self { lower, upper, tightness: curves.tightness() }
    }

    /// The number of arcs' bounds that are others in a later set.
    pub fn differences(&self, later: &Self) -> usize {
        let pairs = [(&self.lower, &later.lower), (&self.upper, &later.upper)].into_iter();
        let arcs = pairs.flat_map(|(old, new)| old.forward.items().iter().zip(new.forward.items()));
        arcs.filter(|(old, new)| old.time != new.time).count()
    }
}
