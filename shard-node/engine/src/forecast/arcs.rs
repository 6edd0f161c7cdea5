//! The arcs of the flat graph with the segments that they drive, since their times depend on when they are entered.

use std::ops::Range;

use nearway_map::dijkstra::JaggedArray;
use nearway_map::{DirectedSegment, Direction, Leg, Map, Millis, prefetch};
use rustc_hash::FxHashMap;

use crate::index::{FlatGraph, Index};

/// An arc that drives one side of a whole road, or none, and then takes a turn.
#[derive(Clone, Copy, Debug)]
pub struct TimedArc {
    /// The vertex at the other end.
    pub head: u32,
    /// The number of the first segment that it drives, and how many.
    pub first: u32,
    pub segments: u32,
    pub turn: Millis,
}

/// What a [`TimedArc`] has beyond an arc of the flat graph.
#[derive(Clone, Copy, Debug, Default)]
struct PackedArc {
    first: u32,
    /// A place in `shapes`.
    shape: u32,
}

#[derive(Debug)]
pub struct TimedArcs {
    /// By direction, in the order of the flat graph's arcs.
    arcs: [Vec<PackedArc>; 2],
    /// Each pair of `segments` and `turn` that some arc has. They are few, and so stay in the cache.
    shapes: Vec<(u32, Millis)>,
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
        let (mut arcs, mut all, mut shapes, mut places) = (Vec::new(), Vec::new(), Vec::new(), FxHashMap::default());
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
                    let shape = *places.entry((segments, link.turn)).or_insert_with(|| {
                        shapes.push((segments, link.turn));
                        shapes.len() as u32 - 1
                    });
                    let ends = [column, node.column(link.vertex)].map(|column| flat.vertex_at(leaf, column));
                    arcs.push((ends, PackedArc { first, shape }));
                });
            }
        }
        let rows = |direction| {
            let pairs =
                arcs.iter().map(|&([tail, head], arc)| (if direction == Direction::From { tail } else { head }, arc));
            JaggedArray::new(flat.vertex_count(), pairs).into_parts().1
        };
        all.shrink_to_fit();
        Self { arcs: Direction::BOTH.map(rows), shapes, segments: all }
    }

    #[inline]
    fn unpack(&self, head: u32, PackedArc { first, shape }: PackedArc) -> TimedArc {
        let (segments, turn) = self.shapes[shape as usize];
        TimedArc { head, first, segments, turn }
    }

    #[inline]
    pub fn row<'a>(&'a self, flat: &'a FlatGraph, direction: Direction, vertex: u32) -> impl Iterator<Item = TimedArc> {
        let places = flat.arcs(direction).places(vertex);
        let pairs = flat.arcs(direction).items()[places.clone()].iter().zip(&self.arcs[direction as usize][places]);
        pairs.map(|(arc, &packed)| self.unpack(arc.head, packed))
    }

    #[inline]
    pub fn prefetch(&self, flat: &FlatGraph, direction: Direction, vertex: u32) {
        prefetch::<1, _>(flat.arcs(direction).row(vertex));
        prefetch::<1, _>(&self.arcs[direction as usize][flat.arcs(direction).places(vertex)]);
    }

    /// An item for each arc, in the same rows.
    pub fn map<T>(&self, flat: &FlatGraph, direction: Direction, item: impl Fn(TimedArc) -> T) -> JaggedArray<T> {
        let mut packed = self.arcs[direction as usize].iter().copied();
        flat.arcs(direction).map(|arc| item(self.unpack(arc.head, packed.next().unwrap_or_default())))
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
