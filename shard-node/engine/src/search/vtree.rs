//! `method=vtree`: best-first search over the hierarchy.
//!
//! A heap holds steps: down into a child, keyed by the nearest object that LNAV knows there, or up into the parent,
//! keyed by the nearest border. A step is taken only while it can beat or tie the `k`-th result. Matrices are local, so
//! a way that leaves a node and comes back lowers its labels later; the node is then opened again, from just the
//! borders that improved.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::select_unpredictable;

use nearway_map::dijkstra::{pack, unpack_key};
use nearway_map::minplus::{Block, LANES, PendingLabels, times, times_mut};
use nearway_map::{Millis, Position, prefetch};
use nearway_protocol::Crossing;

use super::top_k::TopK;
use super::{SearchInput, origin_columns};
use crate::index::{ActiveObjects, Lnav, Node, NodeId, ROOT, Tree};

/// V-Tree's kNN search, with scratch space that is reused from query to query.
#[derive(Debug)]
pub struct VtreeSearch {
    /// The labels of the open nodes, in the order of their opening, so that they stay in the cache.
    labels: Vec<Block>,
    /// By node: where its labels begin, if it is open.
    starts: Vec<u32>,
    open: Vec<NodeId>,
    /// The key in the high half; then the node that is entered or left, and a bit that is set for a step up.
    steps: BinaryHeap<Reverse<u64>>,
    pending: PendingLabels,
}

/// About as many cache misses as a core can wait for at once.
const MAX_PREFETCHED: usize = 16;
const CLOSED: u32 = u32::MAX;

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
        let (labels, open, steps, pending) = Default::default();
        Self { labels, starts: vec![CLOSED; tree.ids().len()], open, steps, pending }
    }

    pub fn search(&mut self, input: SearchInput<'_>, lnav: &Lnav, best: &mut TopK<'_>) -> Vec<Crossing> {
        let SearchInput { index, active, start, more_origins, at_borders } = input;
        self.reset();
        let (mut search, root) =
            (RunningSearch { tree: &index.tree, active, lnav, best, scratch: self }, index.tree.node(ROOT));
        let leaf_of = |&origin: &Position| index.leaf_of(origin);
        for origins in start.origin.as_slice().chunks(1).chain(more_origins.chunk_by(|a, b| leaf_of(a) == leaf_of(b))) {
            let (leaf, pending) = (leaf_of(&origins[0]), &mut search.scratch.pending);
            prefetch_leaf(input, leaf);
            for &origin in origins {
                origin_columns(index, origin, active.direction(), |column, time| pending.push((column, time)));
            }
            search.propagate(leaf);
            search.queue_up(leaf);
        }
        // The rows of the root say nothing of its borders.
        let given = at_borders.iter().copied().take(root.borders);
        if at_borders.is_empty() || !search.offer_rows(ROOT, root.border_blocks(), |_, borders| fill(borders, given)) {
            input.add_seeds(&mut search.scratch.pending);
            if !search.scratch.pending.is_empty() {
                search.propagate(ROOT);
            }
        }
        search.run();
        let labels = self.labels_of(ROOT).filter(|_| at_borders.is_empty());
        labels.map_or(Vec::new(), |labels| index.tree.crossings_of(labels, best.bound()))
    }

    /// Searches from one column of a node instead of the input's start, and only within the shard.
    pub fn search_from(&mut self, input: SearchInput<'_>, lnav: &Lnav, node: NodeId, column: u32, best: &mut TopK<'_>) {
        self.reset();
        self.pending.push((column, Millis::ZERO));
        let mut search = RunningSearch { tree: &input.index.tree, active: input.active, lnav, best, scratch: self };
        search.propagate(node);
        search.queue_up(node);
        search.run();
    }

    fn reset(&mut self) {
        self.open.drain(..).for_each(|node| self.starts[node as usize] = CLOSED);
        self.labels.clear();
        self.steps.clear();
    }

    /// Those of later nodes follow.
    #[inline]
    fn labels_of(&self, id: NodeId) -> Option<&[Millis]> {
        self.labels.get(self.starts[id as usize] as usize..).map(times)
    }

    /// Returns the node's blocks in `labels`.
    #[inline]
    fn open(&mut self, id: NodeId, node: &Node) -> std::ops::Range<usize> {
        if self.starts[id as usize] == CLOSED {
            self.open.push(id);
            self.starts[id as usize] = self.labels.len() as u32;
            self.labels.resize(self.labels.len() + node.column_blocks(), Block::NEVER);
        }
        let start = self.starts[id as usize] as usize;
        start..start + node.column_blocks()
    }

    fn queue(&mut self, key: Millis, node: NodeId, up: bool) {
        self.steps.push(Reverse(pack(node << 1 | u32::from(up), key)));
    }
}

/// Starts loading all that a search reads first in its own leaf, so that those cache misses overlap.
#[inline]
fn prefetch_leaf(SearchInput { index, active, .. }: SearchInput<'_>, leaf: NodeId) {
    let node = index.tree.node(leaf);
    prefetch::<6, _>(&node.vertices);
    prefetch::<1, _>(&node.in_parent);
    prefetch::<3, _>(active.first_anchors(leaf));
    node.metric.contraction.prefetch();
    node.parent.into_iter().for_each(|parent| prefetch::<3, _>(std::slice::from_ref(index.tree.node(parent))));
}

#[inline]
fn prefetch_children(lnav: &Lnav, node: &Node) {
    prefetch::<1, _>(&node.children);
    prefetch::<1, _>(&node.children_blocks);
    prefetch::<4, _>(&node.children_columns);
    prefetch::<8, _>(&lnav.entries()[node.children_range()]);
}

#[inline]
fn fill(labels: &mut [Millis], times: impl Iterator<Item = Millis>) {
    labels.iter_mut().zip(times).for_each(|(label, time)| *label = time);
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
        let own = &times(&scratch.labels[scratch.starts[child as usize] as usize..])[..node.borders];
        scratch.pending.extend_within(node.in_parent.iter().copied().zip(own.iter().copied()), self.best.bound());
        self.propagate(parent);
        self.queue_up(parent);
    }

    fn step_down(&mut self, parent: NodeId, child: NodeId) {
        let (node, first) = (self.tree.node(child), self.scratch.starts[parent as usize] as usize * LANES);
        let given = |labels: &[Block], column: u32| times(labels)[first + column as usize];
        let gather =
            |above: &[Block], borders: &mut [Millis]| fill(borders, node.in_parent.iter().map(|&it| given(above, it)));
        if !self.offer_rows(child, node.border_blocks(), gather) {
            let VtreeSearch { labels, pending, .. } = &mut *self.scratch;
            let borders = node.in_parent.iter().enumerate().map(|(own, &column)| (own as u32, given(labels, column)));
            pending.extend_within(borders, self.best.bound());
            self.propagate(child);
        }
    }

    /// Offers the objects of a node that has a row for each, from the labels that `fill` gives its borders. It leaves
    /// the node's own labels alone, since they must be closed under its matrix.
    #[inline]
    fn offer_rows(&mut self, id: NodeId, blocks: usize, fill: impl FnOnce(&[Block], &mut [Millis])) -> bool {
        let Some(objects) = self.lnav.objects(id, self.active.count_in(id)) else { return false };
        prefetch::<1, _>(objects.0);
        prefetch::<8, _>(objects.1);
        let (labels, length) = (self.scratch.labels.len(), self.scratch.labels.len() + blocks);
        self.scratch.labels.resize(length, Block::NEVER);
        let (open, borders) = self.scratch.labels.split_at_mut(labels);
        fill(open, times_mut(borders));
        self.best.offer_rows(self.tree.kernel, borders, objects);
        self.scratch.labels.truncate(labels);
        true
    }

    /// Labels a node from the pending labels, then offers its objects or queues its children.
    fn propagate(&mut self, id: NodeId) {
        let (node, scratch, search) =
            (self.tree.node(id), &mut *self.scratch, (self.tree.kernel, self.active.direction()));
        if node.is_leaf() {
            let inwards = node.metric.view(search.1.opposite());
            for anchor in self.active.first_anchors(id).iter().take(MAX_PREFETCHED) {
                prefetch::<1, _>(inwards.row(anchor.column().unwrap_or(0)));
                prefetch::<2, _>(&self.best.objects()[anchor.slot as usize..]);
            }
        } else {
            prefetch_children(self.lnav, node);
        }
        let blocks = scratch.open(id, node);
        let labels = &mut scratch.labels[blocks];
        if !node.metric.propagate(search, labels, &mut scratch.pending) {
            return;
        }
        match node.is_leaf() {
            true => self.best.offer_in_leaf(self.active, id, |column| node.metric.label(search, labels, column)),
            false => self.queue_children(id, node),
        }
    }

    fn queue_children(&mut self, id: NodeId, node: &Node) {
        let (mut columns, mut nearest) =
            (&node.children_columns[..], times(&self.lnav.entries()[node.children_range()]));
        for (&child, &blocks) in node.children.iter().zip(&node.children_blocks) {
            let (own_columns, own_nearest);
            ((own_columns, columns), (own_nearest, nearest)) =
                (columns.split_at(usize::from(blocks) * LANES), nearest.split_at(usize::from(blocks) * LANES));
            let count = self.active.count_in(child);
            let Some(above) = self.scratch.labels_of(id).filter(|_| count > 0) else { continue };
            let ways = own_columns.iter().zip(own_nearest).map(|(&column, &rest)| (above[usize::from(column)], rest));
            let sum = |(time, rest): (Millis, Millis)| time.0 + rest.0;
            let key = Millis(match self.scratch.labels_of(child) {
                Some(known) => {
                    let improved =
                        ways.zip(known).map(|(way, &known)| select_unpredictable(way.0 < known, sum(way), u32::MAX));
                    improved.fold(Millis::NEVER.0, u32::min)
                }
                None => ways.map(sum).fold(Millis::NEVER.0, u32::min),
            });
            if key <= self.best.bound() {
                prefetch::<3, _>(std::slice::from_ref(self.tree.node(child)));
                self.lnav.prefetch(child);
                self.scratch.queue(key, child, false);
            }
        }
    }

    fn queue_up(&mut self, id: NodeId) {
        let borders = self.scratch.labels_of(id).map_or(&[][..], |labels| &labels[..self.tree.node(id).borders]);
        let key = self.tree.kernel.least(borders);
        if key <= self.best.bound() {
            self.scratch.queue(key, id, true);
        }
    }
}
