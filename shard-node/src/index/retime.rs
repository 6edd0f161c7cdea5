//! Follows a change of traffic. Only the matrices of the leaves that changed are computed again, and those above them
//! until the times between a region's borders stay as they were.
//!
//! The result is a new index that shares all other matrices with the old one, which can go on serving meanwhile.

use std::collections::BTreeSet;

use nearway_common::traffic::SegmentSide;
use nearway_common::units::{Millis, RoadId};
use rustc_hash::FxHashSet;

use super::Index;
use super::tree::NodeId;

pub struct Retimed {
    pub index: Index,
    /// The nodes whose roads or matrices may differ from the old index's.
    pub nodes: Vec<NodeId>,
    pub roads: FxHashSet<RoadId>,
    /// The arcs of the flat graph that have changed: tail, head, and the lesser of the old and the new time.
    pub arcs: Vec<(u32, u32, Millis)>,
}

impl Index {
    /// `None` if nothing changes.
    pub fn retimed(&self, complete: bool, times: &[(SegmentSide, Millis)]) -> Option<Retimed> {
        let graph = self.graph.retimed(complete, times);
        let map = graph.map();
        let roads: FxHashSet<RoadId> =
            self.graph.differences(&graph).map(|segment| map.waypoint(segment).road).collect();
        let mut stale: BTreeSet<NodeId> = roads.iter().map(|&road| self.tree.node_of(map.road(road).leaf)).collect();
        if stale.is_empty() {
            return None;
        }
        let (mut tree, mut flat, mut nodes, mut arcs) = (self.tree.clone(), self.flat.clone(), Vec::new(), Vec::new());
        // Children have higher numbers than their parents.
        while let Some(id) = stale.pop_last() {
            let old = self.tree.node(id);
            if old.is_leaf() {
                flat.retime(id, &self.tree.arcs(&self.graph, id), &self.tree.arcs(&graph, id), &mut arcs);
            }
            tree.recompute(&graph, id);
            nodes.push(id);
            stale.extend(old.parent.filter(|_| !old.matrix.agrees_with(&tree.node(id).matrix, old.borders)));
        }
        Some(Retimed { index: Self { graph, tree, flat }, nodes, roads, arcs })
    }
}
