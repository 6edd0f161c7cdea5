//! The times between one start and everything in a shard. Each region is labelled from its parent when it is first read.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearway_map::minplus::{Block, PendingLabels, times};
use nearway_map::{Direction, Millis};
use nearway_protocol::SearchStart;

use super::UpwardSearch;
use crate::index::{ActiveObjects, Index, NodeId, ROOT};

pub struct DownwardSearch<'a> {
    index: &'a Index,
    pub upward: UpwardSearch,
    /// By node.
    labels: Vec<OnceCell<Vec<Block>>>,
}

impl<'a> DownwardSearch<'a> {
    pub fn new(index: &'a Index, direction: Direction, start: &SearchStart) -> Self {
        let labels = vec![OnceCell::new(); index.tree.ids().len()];
        Self { index, upward: UpwardSearch::from_start(index, direction, start), labels }
    }

    /// By all of the shard's roads, as `Metric::propagate` leaves them.
    #[inline]
    fn labels(&self, id: NodeId) -> &[Block] {
        self.labels[id as usize].get_or_init(|| {
            let mut pending = PendingLabels::default();
            pending.extend((0..).zip(self.at_borders(id)));
            self.upward.labels_from_above(&self.index.tree, id, &mut pending)
        })
    }

    #[inline]
    pub fn label_in(&self, leaf: NodeId, column: u32) -> Millis {
        let tree = &self.index.tree;
        tree.node(leaf).metric.label((tree.kernel, self.upward.direction), self.labels(leaf), column)
    }

    fn at_borders(&self, id: NodeId) -> impl Iterator<Item = Millis> {
        let node = self.index.tree.node(id);
        let above = node.parent.map_or(&[][..], |parent| times(self.labels(parent)));
        node.in_parent.iter().map(|&column| above[column as usize])
    }

    /// The time of a vertex of the flat graph.
    #[inline]
    pub fn label(&self, vertex: u32) -> Millis {
        let (leaf, column) = self.index.flat.leaf_columns(vertex)[0];
        self.label_in(leaf, column)
    }

    /// No more than the time of anything in a node.
    pub fn least(&self, id: NodeId) -> Millis {
        self.at_borders(id).fold(self.upward.labels(id).map_or(Millis::NEVER, |_| Millis::ZERO), Millis::min)
    }
}

/// Goes down to the leaves that hold objects, in the order of a key that no child has less of than its parent.
pub struct LeafQueue(BinaryHeap<Reverse<(u32, NodeId)>>);

impl LeafQueue {
    pub fn new() -> Self {
        Self([Reverse((0, ROOT))].into())
    }

    /// `None` if all that are left lie beyond the limit.
    pub fn next(
        &mut self,
        (index, active): (&Index, &ActiveObjects),
        limit: u32,
        key: impl Fn(NodeId) -> Option<u32>,
    ) -> Option<NodeId> {
        loop {
            let Reverse((_, id)) = self.0.pop().filter(|next| next.0.0 <= limit && active.count() > 0)?;
            if index.tree.node(id).is_leaf() {
                return Some(id);
            }
            let children = index.tree.node(id).children.iter().filter(|&&child| active.count_in(child) > 0);
            self.0.extend(children.filter_map(|&child| Some(Reverse((key(child)?, child)))));
        }
    }
}
