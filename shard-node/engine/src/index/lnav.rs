//! LNAV tables: for each border of each node, the time to the nearest object inside the node, by the node's roads.
//!
//! The time includes the last stretch to the object and its delay. It is a lower bound for any filter, and the very
//! time of the object where a node holds just one. A repair climbs from the leaves that changed until nothing does.

use std::collections::BinaryHeap;
use std::sync::Arc;

use nearway_map::Millis;

use super::active::ActiveObjects;
use super::kernel::{Block, reset_row, times, times_mut};
use super::tree::{Node, NodeId, Tree};

/// V-Tree's local nearest active vertex tables, for one collection in one direction.
#[derive(Clone, Debug)]
pub struct Lnav {
    /// By border.
    nearest: Vec<Block>,
    /// By column of each inner node: the least entry that a child has for that vertex.
    below: Vec<Box<[Block]>>,
    /// Children have higher numbers than their parents, and so come out first.
    stale: BinaryHeap<NodeId>,
    is_stale: Vec<bool>,
    /// Scratch: the new `nearest` and `below` of the node that is being repaired.
    new_nearest: Vec<Block>,
    new_below: Vec<Block>,
    /// Scratch: for each border, the least time that it had through a column whose entry has since risen.
    lost: Vec<Block>,
}

impl Lnav {
    pub fn new(tree: &Tree) -> Self {
        let columns =
            |node: &Node| vec![Block::NEVER; if node.is_leaf() { 0 } else { node.column_blocks().len() }].into();
        Self {
            nearest: tree.blank_labels(Node::border_blocks),
            below: tree.ids().map(|id| columns(tree.node(id))).collect(),
            stale: BinaryHeap::new(),
            is_stale: vec![false; tree.ids().len()],
            new_nearest: Vec::new(),
            new_below: Vec::new(),
            lost: Vec::new(),
        }
    }

    /// The entries of a node's borders. The root has none, since no search asks whether to open it.
    #[inline]
    pub fn of(&self, node: &Node) -> &[Millis] {
        &times(&self.nearest[node.border_blocks()])[..node.borders]
    }

    pub fn mark_stale(&mut self, node: NodeId) {
        if !std::mem::replace(&mut self.is_stale[node as usize], true) {
            self.stale.push(node);
        }
    }

    /// Drops the entries of a node whose matrix has changed, since a repair builds on them.
    pub fn forget(&mut self, tree: &Tree, id: NodeId) {
        self.nearest[tree.node(id).border_blocks()].fill(Block::NEVER);
        self.below[id as usize].fill(Block::NEVER);
        tree.path_to_root(id).take(2).for_each(|id| self.mark_stale(id));
    }

    pub fn is_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    /// Copies tables that are shared only if they are stale.
    #[inline]
    pub fn repair(self: &mut Arc<Self>, tree: &Tree, active: &ActiveObjects) {
        if self.is_stale() {
            Arc::make_mut(self).repair_stale(tree, active);
        }
    }

    fn repair_stale(&mut self, tree: &Tree, active: &ActiveObjects) {
        while let Some(id) = self.stale.pop() {
            self.is_stale[id as usize] = false;
            let node = tree.node(id);
            let Some(parent) = node.parent else { continue };
            if node.is_leaf() {
                self.compute_leaf(tree, id, active);
            } else {
                self.compute_inner(tree, id, active);
            }
            if times(&self.new_nearest)[..node.borders] != *self.of(node) {
                self.nearest[node.border_blocks()].copy_from_slice(&self.new_nearest);
                self.mark_stale(parent);
            }
        }
    }

    fn compute_leaf(&mut self, tree: &Tree, id: NodeId, active: &ActiveObjects) {
        let node = tree.node(id);
        let inwards = node.matrix.view(active.direction().opposite());
        reset_row(&mut self.new_nearest, node.border_blocks().len());
        for anchors in active.by_vertex(id) {
            tree.kernel.relax(&mut self.new_nearest, inwards.row(anchors[0].column), anchors[0].time);
        }
    }

    /// Reads only the rows of columns whose entry changed, and of borders that lost their nearest object.
    fn compute_inner(&mut self, tree: &Tree, id: NodeId, active: &ActiveObjects) {
        let node = tree.node(id);
        let mut below = std::mem::take(&mut self.new_below);
        reset_row(&mut below, node.column_blocks().len());
        for &child in node.children.iter().filter(|&&child| active.count_in(child).objects > 0) {
            let (child, below) = (tree.node(child), times_mut(&mut below));
            for (&column, &time) in child.in_parent.iter().zip(self.of(child)) {
                below[column as usize] = below[column as usize].min(time);
            }
        }
        self.new_nearest.clear();
        self.new_nearest.extend(&self.nearest[node.border_blocks()]);
        reset_row(&mut self.lost, node.border_blocks().len());
        let inwards = node.matrix.view(active.direction().opposite());
        for ((&old, &new), column) in times(&self.below[id as usize]).iter().zip(times(&below)).zip(0..) {
            if new < old {
                tree.kernel.relax(&mut self.new_nearest, inwards.row(column), new);
            } else if new > old {
                tree.kernel.relax(&mut self.lost, inwards.row(column), old);
            }
        }
        let entries = times_mut(&mut self.new_nearest).iter_mut().zip(times(&self.lost));
        for ((nearest, &lost), border) in entries.zip(0..node.borders as u32) {
            if lost.is_finite() && lost == *nearest {
                *nearest = tree.kernel.min_sum(&below, node.matrix.view(active.direction()).row(border));
            }
        }
        self.below[id as usize].copy_from_slice(&below);
        self.new_below = below;
    }
}
