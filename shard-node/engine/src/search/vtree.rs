//! `method=vtree`: best-first search over the hierarchy.
//!
//! A heap holds steps: down into a child, keyed by the nearest object that LNAV knows there, or up into the parent,
//! keyed by the nearest border. A step is taken only while it can beat or tie the `k`-th result. Matrices are local, so
//! a way that leaves a node and comes back lowers its labels later; the node is then opened again, from just the
//! borders that improved.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearway_map::dijkstra::{pack, unpack_key};
use nearway_map::{Millis, Position, prefetch};
use nearway_protocol::Crossing;

use super::top_k::TopK;
use super::{SearchInput, origin_columns, seed_columns};
use crate::index::{ActiveObjects, Block, Lnav, Node, NodeId, PendingLabels, ROOT, Tree, times, times_mut};

/// Up to this many objects, timing each from the leaf's borders reads less than labelling the whole leaf.
const FEW_OBJECTS: u32 = 12;

/// V-Tree's kNN search, with scratch space that is reused from query to query.
#[derive(Debug)]
pub struct VtreeSearch {
    /// By column of each node; valid only for the nodes that are open.
    labels: Vec<Block>,
    is_open: Vec<bool>,
    open: Vec<NodeId>,
    /// The key in the high half; then the node that is entered or left, and a bit that is set for a step up.
    steps: BinaryHeap<Reverse<u64>>,
    pending: PendingLabels,
}

/// One running search.
struct RunningSearch<'a, 'b> {
    tree: &'a Tree,
    active: &'a ActiveObjects,
    lnav: &'a Lnav,
    best: &'a mut TopK<'b>,
    scratch: &'a mut VtreeSearch,
}

impl VtreeSearch {
    pub fn new(tree: &Tree) -> Self {
        let (labels, is_open) = (tree.blank_labels(Node::column_blocks), vec![false; tree.ids().len()]);
        Self { labels, is_open, open: Vec::new(), steps: BinaryHeap::new(), pending: PendingLabels::default() }
    }

    pub fn search(&mut self, input: SearchInput<'_>, lnav: &Lnav, best: &mut TopK<'_>) -> Vec<Crossing> {
        let SearchInput { index, active, start, more_origins } = input;
        self.reset();
        let mut search = RunningSearch { tree: &index.tree, active, lnav, best, scratch: self };
        let leaf_of = |&origin: &Position| index.leaf_of(origin);
        for origins in start.origin.as_slice().chunks(1).chain(more_origins.chunk_by(|a, b| leaf_of(a) == leaf_of(b))) {
            let pending = &mut search.scratch.pending;
            for &origin in origins {
                origin_columns(index, origin, active.direction(), |column, time| pending.push(column, time));
            }
            let leaf = leaf_of(&origins[0]);
            search.propagate(leaf);
            search.queue_up(leaf);
        }
        if !start.seeds.is_empty() {
            seed_columns(index, start).for_each(|(column, time)| search.scratch.pending.push(column, time));
            search.propagate(ROOT);
        }
        search.run();
        match self.is_open[ROOT as usize] {
            true => index.tree.crossings_of(self.labels_of(index.tree.node(ROOT)), best.bound()),
            false => Vec::new(),
        }
    }

    /// Searches from one column of a node instead of the input's start, and only within the shard.
    pub fn search_from(&mut self, input: SearchInput<'_>, lnav: &Lnav, node: NodeId, column: u32, best: &mut TopK<'_>) {
        self.reset();
        self.pending.push(column, Millis::ZERO);
        let mut search = RunningSearch { tree: &input.index.tree, active: input.active, lnav, best, scratch: self };
        search.propagate(node);
        search.queue_up(node);
        search.run();
    }

    fn reset(&mut self) {
        self.open.drain(..).for_each(|node| self.is_open[node as usize] = false);
        self.steps.clear();
    }

    fn labels_of(&self, node: &Node) -> &[Millis] {
        times(&self.labels[node.column_blocks()])
    }

    fn open(&mut self, id: NodeId, node: &Node) {
        if !std::mem::replace(&mut self.is_open[id as usize], true) {
            self.open.push(id);
            self.labels[node.column_blocks()].fill(Block::NEVER);
        }
    }

    fn queue(&mut self, key: Millis, node: NodeId, up: bool) {
        self.steps.push(Reverse(pack(node << 1 | u32::from(up), key)));
    }
}

impl RunningSearch<'_, '_> {
    fn run(&mut self) {
        while let Some((step, key)) = self.scratch.steps.pop().map(|next| unpack_key(next.0)) {
            if key > self.best.bound() {
                return;
            }
            let id = step >> 1;
            let Some(parent) = self.tree.node(id).parent else { continue };
            if step & 1 == 1 { self.step_up(id, parent) } else { self.step_down(parent, id) }
        }
    }

    fn step_up(&mut self, child: NodeId, parent: NodeId) {
        let (node, scratch) = (self.tree.node(child), &mut *self.scratch);
        for (&column, &time) in node.in_parent.iter().zip(times(&scratch.labels[node.column_blocks()])) {
            if time <= self.best.bound() {
                scratch.pending.push(column, time);
            }
        }
        self.propagate(parent);
        self.queue_up(parent);
    }

    fn step_down(&mut self, parent: NodeId, child: NodeId) {
        let (node, scratch) = (self.tree.node(child), &mut *self.scratch);
        scratch.open(child, node);
        // A parent's labels lie before its children's.
        let (before, own) = scratch.labels.split_at_mut(node.column_blocks().start);
        let above = times(&before[self.tree.node(parent).column_blocks()]);
        let given = node.in_parent.iter().map(|&column| above[column as usize]);
        if node.is_leaf() && self.active.count_in(child).objects <= FEW_OBJECTS {
            let borders = &mut own[..node.border_blocks().len()];
            times_mut(borders).iter_mut().zip(given).for_each(|(label, time)| *label = time.min(*label));
            let inwards = node.matrix.view(self.active.direction().opposite());
            for anchors in self.active.by_vertex(child) {
                prefetch(&inwards.row(anchors[0].column)[..borders.len()]);
                prefetch(&self.best.objects()[anchors[0].slot as usize..][..1]);
            }
            for anchors in self.active.by_vertex(child) {
                self.best.offer_anchors(anchors, self.tree.kernel.min_sum(borders, inwards.row(anchors[0].column)));
            }
        } else {
            let near = (0..).zip(given).filter(|&(_, time)| time <= self.best.bound());
            near.for_each(|(column, time)| scratch.pending.push(column, time));
            self.propagate(child);
        }
    }

    /// Labels a node from the pending labels, then offers its objects or queues its children.
    fn propagate(&mut self, id: NodeId) {
        let (node, scratch) = (self.tree.node(id), &mut *self.scratch);
        node.children.iter().for_each(|&child| prefetch(std::slice::from_ref(self.tree.node(child))));
        scratch.open(id, node);
        let labels = &mut scratch.labels[node.column_blocks()];
        if !node.matrix.view(self.active.direction()).propagate(self.tree.kernel, labels, &mut scratch.pending) {
            return;
        }
        if node.is_leaf() {
            for anchors in self.active.by_vertex(id) {
                self.best.offer_anchors(anchors, times(labels)[anchors[0].column as usize]);
            }
        }
        for child in node.children.iter().map(|&child| self.tree.node(child)) {
            prefetch(&child.in_parent);
            prefetch(self.lnav.of(child));
        }
        node.children.iter().for_each(|&child| self.queue_down(node, child));
    }

    fn queue_down(&mut self, parent: &Node, child: NodeId) {
        let inside = self.active.count_in(child);
        if inside.objects == 0 {
            return;
        }
        let (node, above) = (self.tree.node(child), self.scratch.labels_of(parent));
        let ways = node.in_parent.iter().zip(self.lnav.of(node)).map(|(&column, &rest)| (above[column as usize], rest));
        let sum = |(time, rest): (Millis, Millis)| time.0 + rest.0;
        let key = Millis(if self.scratch.is_open[child as usize] {
            let improved = ways.zip(self.scratch.labels_of(node)).filter(|&((time, _), &known)| time < known);
            improved.map(|(way, _)| sum(way)).fold(Millis::NEVER.0, u32::min)
        } else {
            ways.map(sum).fold(Millis::NEVER.0, u32::min)
        });
        if inside.objects == 1 {
            self.best.offer(inside.slots, key);
        } else if key <= self.best.bound() {
            prefetch(&node.children);
            prefetch(self.active.first_anchors(child));
            prefetch(&self.scratch.labels[node.column_blocks()]);
            self.scratch.queue(key, child, false);
        }
    }

    fn queue_up(&mut self, id: NodeId) {
        let node = self.tree.node(id);
        let key = self.scratch.labels_of(node)[..node.borders].iter().copied().fold(Millis::NEVER, Millis::min);
        if key <= self.best.bound() {
            self.scratch.queue(key, id, true);
        }
    }
}
