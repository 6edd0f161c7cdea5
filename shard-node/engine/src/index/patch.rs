//! Follows a change of traffic. Only the weights of the leaves that changed are computed again, and those above them
//! until the times between a region's borders stay as they were.
//!
//! That work only reads the index, which can go on serving meanwhile. It gives a [`IndexPatch`], which is quick to apply.

use std::collections::BTreeSet;

use nearway_map::{DirectedSegment, Direction, Millis, RoadId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Index;
use super::derived::Derived;
use super::flat::ArcChange;
use super::metric::Metric;
use super::tree::NodeId;
use crate::graph::Graph;

/// The new times and weights after an update.
pub struct IndexPatch {
    graph: Graph,
    metrics: FxHashMap<NodeId, Metric>,
    has_new_border_times: bool,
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
        let (mut metrics, mut has_new_border_times) = (FxHashMap::default(), false);
        // Children have higher numbers than their parents.
        while let Some(id) = stale.pop_last() {
            let node = tree.node(id);
            if node.is_leaf() {
                changes.arcs.extend(self.arc_changes(&graph, id));
            }
            let metric =
                tree.compute_metric(&graph, id, |child| metrics.get(&child).unwrap_or(&tree.node(child).metric));
            let [old, new] = [&node.metric, &metric].map(|it| it.view(Direction::From).corner(node.borders));
            if old.ne(new) {
                stale.extend(node.parent);
                has_new_border_times = node.parent.is_none();
            }
            changes.nodes.push(id);
            metrics.insert(id, metric);
        }
        (!metrics.is_empty()).then_some(IndexPatch { graph, metrics, has_new_border_times, changes })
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
    pub fn apply(&mut self, IndexPatch { graph, metrics, has_new_border_times, changes }: IndexPatch) -> WeightChanges {
        self.graph = graph;
        self.derived.forget(&self.tree, &changes.nodes, has_new_border_times);
        metrics.into_iter().for_each(|(id, metric)| self.tree.set_metric(id, metric));
        changes.arcs.iter().for_each(|arc| self.flat.retime(arc));
        changes
    }

    /// A copy with these times, and the map's elsewhere. Its flat graph has no arcs.
    pub fn for_bounds(&self, times: &[(DirectedSegment, Millis)]) -> Self {
        let mut index = Self { derived: Derived::new(&self.tree), flat: self.flat.without_arcs(), ..self.clone() };
        if let Some(mut patch) = self.patch_for(true, times) {
            patch.changes.arcs.clear();
            index.apply(patch);
        }
        index
    }
}
