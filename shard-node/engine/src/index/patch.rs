//! Follows a change of traffic. Only the matrices of the leaves that changed are computed again, and those above them
//! until the times between a region's borders stay as they were.
//!
//! That work only reads the index, which can go on serving meanwhile. It gives a [`IndexPatch`], which is quick to apply.

use std::collections::BTreeSet;

use nearway_map::{DirectedSegment, Direction, Millis, RoadId};
use rustc_hash::FxHashSet;

use super::Index;
use super::flat::ArcChange;
use super::matrix::{MatrixBuilder, MatrixPatch};
use super::tree::{BorderTimes, NodeId};
use crate::graph::Graph;

/// The new times and matrices after a weight update.
pub struct IndexPatch {
    graph: Graph,
    patches: Vec<MatrixPatch>,
    changes: WeightChanges,
}

/// What a weight update has changed, for the tables that depend on the index.
#[derive(Debug, Default)]
pub struct WeightChanges {
    /// The nodes whose roads or matrices may differ.
    pub nodes: Vec<NodeId>,
    pub roads: FxHashSet<RoadId>,
    pub arcs: Vec<ArcChange>,
}

impl Index {
    /// Computes the effect of new times. `None` if nothing changes.
    pub fn patch_for(&self, complete: bool, times: &[(DirectedSegment, Millis)]) -> Option<IndexPatch> {
        let (tree, graph) = (&self.tree, self.graph.with_times(complete, times));
        let map = graph.map();
        let roads = self.graph.differences(&graph).map(|segment| map.waypoint(segment).road).collect();
        let mut changes = WeightChanges { roads, ..WeightChanges::default() };
        let mut stale: BTreeSet<NodeId> = changes.roads.iter().map(|&road| tree.node_of(map.road(road).leaf)).collect();
        let (mut builder, mut border_times, mut patches) =
            (MatrixBuilder::default(), BorderTimes::default(), Vec::new());
        // Children have higher numbers than their parents.
        while let Some(id) = stale.pop_last() {
            let node = tree.node(id);
            if node.is_leaf() {
                changes.arcs.extend(self.arc_changes(&graph, id));
            }
            tree.compute_matrix(&graph, id, &border_times, &mut builder);
            node.children.iter().for_each(|child| _ = border_times.remove(child));
            let [old, new] =
                [node.matrix.view(Direction::From), builder.view()].map(|view| move || view.border_rows(node.borders));
            if let Some(parent) = node.parent.filter(|_| old().ne(new())) {
                border_times.insert(id, new().collect::<Vec<_>>().concat());
                stale.insert(parent);
            }
            changes.nodes.push(id);
            patches.push(builder.patch_from(&node.matrix));
        }
        (!patches.is_empty()).then_some(IndexPatch { graph, patches, changes })
    }

    fn arc_changes(&self, graph: &Graph, leaf: NodeId) -> impl Iterator<Item = ArcChange> {
        let arcs = self.tree.arcs(&self.graph, leaf).into_iter().zip(self.tree.arcs(graph, leaf));
        arcs.filter(|(old, new)| old != new).map(move |((tail, head, old), (.., new))| ArcChange {
            tail: self.flat.vertex_at(leaf, tail),
            head: self.flat.vertex_at(leaf, head),
            old,
            new,
        })
    }

    /// The patch must have been made for the index as it is.
    pub fn apply(&mut self, IndexPatch { graph, patches, changes }: IndexPatch) -> WeightChanges {
        self.graph = graph;
        changes.nodes.iter().zip(patches).for_each(|(&id, patch)| self.tree.amend(id, patch));
        changes.arcs.iter().for_each(|arc| self.flat.retime(arc));
        changes
    }
}
