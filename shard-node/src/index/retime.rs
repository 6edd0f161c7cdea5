//! Follows a change of traffic. Only the matrices of the leaves that changed are computed again, and those above them
//! until the times between a region's borders stay as they were.
//!
//! The result is a new index that shares all other matrices with the old one, which can go on serving meanwhile.

use std::collections::BTreeSet;

use nearway_common::location::{Mark, Position};
use nearway_common::traffic::SegmentSide;
use nearway_common::units::Millis;

use super::Index;
use super::tree::NodeId;

pub struct Retimed {
    pub index: Index,
    /// The nodes whose roads or matrices may differ from the old index's.
    pub changed: Vec<NodeId>,
}

impl Index {
    /// `None` if nothing changes.
    pub fn retimed(&self, complete: bool, times: &[(SegmentSide, Millis)]) -> Option<Retimed> {
        let graph = self.graph.retimed(complete, times);
        let leaf_of = |segment| self.tree.leaf_of(&graph, Position::Road(Mark::at(segment), None));
        let mut stale: BTreeSet<NodeId> = self.graph.differences(&graph).map(leaf_of).collect();
        if stale.is_empty() {
            return None;
        }
        let (mut tree, mut flat, mut changed) = (self.tree.clone(), self.flat.clone(), Vec::new());
        // Children have higher numbers than their parents.
        while let Some(id) = stale.pop_last() {
            let old = self.tree.node(id);
            if old.is_leaf() {
                flat.retime(id, &self.tree.arcs(&self.graph, id), &self.tree.arcs(&graph, id));
            }
            tree.recompute(&graph, id, &self.tree);
            changed.push(id);
            stale.extend(old.parent.filter(|_| !old.matrix.agrees_with(&tree.node(id).matrix, old.borders)));
        }
        Some(Retimed { index: Self { graph, tree, flat }, changed })
    }
}
