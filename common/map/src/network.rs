//! A road network as an importer describes it, before it is partitioned and laid out as a [`crate::map::Map`].
//!
//! Importers know nothing of regions or vertices. They say where roads run and how long they take.

use serde::{Deserialize, Serialize};

use crate::class::RoadClass;
use crate::geo::Point;
use crate::units::{EdgeId, Millis, RoadId};
use crate::vehicle::Vehicle;

/// An importer's output: nodes, the roads through them, and the allowed turns.
#[derive(Clone, Debug, Default)]
pub struct Network {
    /// Each source id appears once. A node is a junction unless it lies inside a road; then it lies inside only that.
    pub nodes: Vec<Node>,
    pub roads: Vec<Road>,
    /// Without coordinates every point is zero, and the map has no lengths, geometry or snapping.
    pub has_coordinates: bool,
    /// `None` makes the map node-based: every road has one segment, and junctions are passed freely.
    pub turns: Option<Turns>,
    pub drives_on_left: bool,
    /// `None` for a graph file, which does not say what its times are for.
    pub vehicle: Option<Vehicle>,
}

#[derive(Clone, Copy, Debug)]
pub struct Node {
    /// The id in the source file.
    pub id: i64,
    pub point: Point,
}

/// A stretch between two junctions, which on an edge-based map may be the same one.
#[derive(Clone, Debug, Default)]
pub struct Road {
    /// Indices into [`Network::nodes`]; at least two.
    pub nodes: Vec<u32>,
    /// For each segment, its time on each [`Side`]. A side that is not driven is `NEVER` on all its segments.
    pub times: Vec<[Millis; 2]>,
    /// Empty if it has none.
    pub name: String,
    pub class: RoadClass,
    /// The id of the OpenStreetMap way that it is a part of.
    pub way: Option<i64>,
    /// A tunnel, ramp, bridge, motorway or ferry: it passes streets without meeting them, so snapping prefers those.
    pub grade_separated: bool,
    pub tunnel: bool,
    pub roundabout: bool,
    /// Closed to through traffic, or reached only by a road or gate that is.
    pub private: bool,
}

/// One of the two directions of a road.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Side {
    /// In the order of the road's nodes.
    Forward,
    Backward,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Forward, Self::Backward];

    #[inline]
    pub fn opposite(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// How junctions may be passed on an edge-based map.
#[derive(Clone, Debug, Default)]
pub struct Turns {
    pub edges: Vec<Edge>,
    pub turns: Vec<Turn>,
}

/// A directed edge: one side of a road, for the cars that may take the same turns at its end.
///
/// Every driven side has an edge. It has more where the turns at its end depend on how the car came: inside a
/// restriction via a way, or in a private zone. A trip starts on the side's first edge in [`Turns::edges`], and
/// may end on any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    pub road: RoadId,
    pub side: Side,
}

/// An allowed move through the junction at which `from` ends and `to` begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Turn {
    pub from: EdgeId,
    pub to: EdgeId,
    /// The time spent at the junction: turning, signals and gates.
    pub cost: Millis,
}

impl Network {
    /// A node-based network, from arcs `(from, to, time)` between indices into `nodes`.
    ///
    /// Loops are dropped, and of parallel arcs the fastest counts.
    pub fn from_arcs(
        nodes: Vec<Node>,
        has_coordinates: bool,
        arcs: impl IntoIterator<Item = (u32, u32, Millis)>,
    ) -> Self {
        let mut arcs: Vec<_> = arcs.into_iter().filter(|&(from, to, _)| from != to).collect();
        let ends = |&(from, to, _): &(u32, u32, Millis)| [from.min(to), from.max(to)];
        arcs.sort_unstable_by_key(ends);
        let road = |arcs: &[(u32, u32, Millis)]| {
            let fastest = |forward| arcs.iter().filter(|arc| (arc.0 < arc.1) == forward).map(|arc| arc.2).min();
            let times = [true, false].map(|forward| fastest(forward).unwrap_or(Millis::NEVER));
            Road { nodes: ends(&arcs[0]).into(), times: vec![times], ..Road::default() }
        };
        let roads = arcs.chunk_by(|a, b| ends(a) == ends(b)).map(road).collect();
        Self { nodes, roads, has_coordinates, turns: None, drives_on_left: false, vehicle: None }
    }

    /// The indices of the nodes that are junctions, in order.
    pub fn junction_nodes(&self) -> Vec<u32> {
        self.junctions().into_iter().zip(0..).filter_map(|(is_junction, node)| is_junction.then_some(node)).collect()
    }

    /// For each node, whether it is a junction.
    pub fn junctions(&self) -> Vec<bool> {
        let mut is_junction = vec![true; self.nodes.len()];
        for road in &self.roads {
            for &node in &road.nodes[1..road.nodes.len() - 1] {
                is_junction[node as usize] = false;
            }
        }
        is_junction
    }
}

impl Road {
    /// The nodes at which that side begins and ends.
    pub fn ends(&self, side: Side) -> [u32; 2] {
        let (first, last) = (self.nodes[0], self.nodes[self.nodes.len() - 1]);
        match side {
            Side::Forward => [first, last],
            Side::Backward => [last, first],
        }
    }

    pub fn is_driven(&self, side: Side) -> bool {
        self.times[0][side as usize].is_finite()
    }

    /// The time to drive that side from end to end.
    pub fn time(&self, side: Side) -> Millis {
        self.times.iter().fold(Millis::ZERO, |sum, times| sum + times[side as usize])
    }
}
