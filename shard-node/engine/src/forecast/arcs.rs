//! The arcs of the flat graph with the segments that they drive, since their times depend on when they are entered.

use std::ops::Range;

use nearway_map::dijkstra::JaggedArray;
use nearway_map::{DirectedSegment, Direction, Leg, Map, Millis};
use rustc_hash::FxHashMap;

use crate::index::Index;

/// An arc that drives one side of a whole road, or none, and then takes a turn.
#[derive(Clone, Copy, Debug, Default)]
pub struct TimedArc {
    /// The vertex at the other end.
    pub head: u32,
    /// The number of the first segment that it drives, and how many.
    pub first: u32,
    pub segments: u32,
    pub turn: Millis,
}

/// The adjacency arrays of those arcs, by direction.
#[derive(Debug)]
pub struct TimedArcs {
    arcs: [JaggedArray<TimedArc>; 2],
    /// The segments by their numbers: those of each arc in the order of the drive.
    segments: Vec<DirectedSegment>,
}

impl TimedArc {
    #[inline]
    pub fn numbers(self) -> Range<u32> {
        self.first..self.first + self.segments
    }
}

impl TimedArcs {
    pub fn new(Index { graph, tree, flat, .. }: &Index) -> Self {
        let (mut arcs, mut all) = (Vec::new(), Vec::new());
        for leaf in tree.ids().filter(|&id| tree.node(id).is_leaf()) {
            // On an edge-based map several arcs drive the same side.
            let (node, mut numbers) = (tree.node(leaf), FxHashMap::default());
            for (&vertex, column) in node.vertices.iter().zip(0..) {
                graph.arcs(vertex, tree.region(leaf), |link| {
                    let own = || link.leg.into_iter().flat_map(Leg::parts).map(|(of, _)| of);
                    let (first, segments) = *numbers.entry(own().next()).or_insert_with(|| {
                        let first = all.len() as u32;
                        all.extend(own());
                        (first, all.len() as u32 - first)
                    });
                    let head = flat.vertex_at(leaf, node.column(link.vertex));
                    arcs.push((flat.vertex_at(leaf, column), TimedArc { head, first, segments, turn: link.turn }));
                });
            }
        }
        let rows = |direction| {
            let turn = |&(tail, arc): &(u32, TimedArc)| match direction {
                Direction::From => (tail, arc),
                Direction::To => (arc.head, TimedArc { head: tail, ..arc }),
            };
            JaggedArray::new(flat.vertex_count(), arcs.iter().map(turn))
        };
        Self { arcs: Direction::BOTH.map(rows), segments: all }
    }

    #[inline]
    pub fn of(&self, direction: Direction) -> &JaggedArray<TimedArc> {
        &self.arcs[direction as usize]
    }

    pub fn all_segments(&self) -> &[DirectedSegment] {
        &self.segments
    }

    /// In the order of the drive.
    #[inline]
    pub fn segments(&self, arc: &TimedArc) -> impl Iterator<Item = DirectedSegment> + use<'_> {
        self.segments[arc.first as usize..][..arc.segments as usize].iter().copied()
    }

    pub fn leg(&self, map: &Map, arc: &TimedArc) -> Option<Leg> {
        let first = self.segments(arc).next()?;
        let (road, side) = (map.road(map.waypoint(first.segment()).road), first.side());
        Some(Leg { from: road.start(side), to: road.end(side), side })
    }
}
