//! The least and the greatest time that each arc ever takes, which is all that cells know of the profiles.

use nearway_common::dijkstra::{Adjacency, Arc, Dijkstra};
use nearway_common::units::{Direction, Millis};

use super::curves::Curves;
use super::ways::{Way, Ways};
use crate::index::Index;
use crate::index::tree::ROOT;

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
    /// By vertex: the least time to any border of the shard.
    pub to_border: Vec<Millis>,
    /// See [`Curves::tightness`].
    pub tightness: f64,
}

impl Bounds {
    pub fn new(index: &Index, curves: &Curves, ways: &Ways) -> Self {
        let [lower, upper] = [0, 1].map(|bound| {
            let time = |way: &Way| way.segments().fold(way.turn, |sum, of| sum + curves.bounds(of)[bound]);
            let arcs = |direction| ways.of(direction).map(|way| Arc { head: way.head, time: time(way) });
            Fixed { forward: arcs(Direction::From), backward: arcs(Direction::To) }
        });
        let mut dijkstra = Dijkstra::new(index.flat.vertex_count());
        (0..index.tree.node(ROOT).borders as u32).for_each(|border| dijkstra.offer(border, Millis::ZERO));
        while dijkstra.settle(&lower.backward, Millis::LONGEST).is_some() {}
        let to_border = (0..index.flat.vertex_count() as u32).map(|vertex| dijkstra.label(vertex)).collect();
        Self { lower, upper, to_border, tightness: curves.tightness() }
    }
}
