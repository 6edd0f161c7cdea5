//! The vertices of a shard at which SQUARE keeps lists: the borders of its hot leaves, and the shard's own borders,
//! where every search from another shard begins. Nearby borders list much the same objects, so they share a table.

use std::ops::Range;

use nearway_map::minplus::LANES;

use super::tree::{NodeId, ROOT, Tree};
use crate::graph::Graph;

/// How many of the shard's own borders make one group. They are sorted by leaf, so these lie close together.
const BORDERS_PER_GROUP: usize = 4 * LANES;

/// An index into [`BorderGroups::all`].
pub type GroupId = usize;

/// Consecutive borders of one node, whose lists share a table.
#[derive(Clone, Debug)]
pub struct BorderGroup {
    pub node: NodeId,
    /// The borders' columns in that node. The first is aligned to a block.
    pub columns: Range<usize>,
}

impl BorderGroup {
    /// The group's part of the node's labels.
    pub fn blocks(&self) -> Range<usize> {
        self.columns.start / LANES..self.columns.end.div_ceil(LANES)
    }
}

/// All border groups of a shard.
#[derive(Clone, Debug)]
pub struct BorderGroups {
    /// The groups of the shard's own borders come first, and there are `shard_groups` of them.
    all: Vec<BorderGroup>,
    shard_groups: usize,
    /// By node: the border group of a hot leaf.
    of_leaf: Vec<Option<u32>>,
    /// By node: whether it contains a hot leaf.
    holds_hot: Vec<bool>,
}

impl BorderGroups {
    pub fn new(graph: &Graph, tree: &Tree) -> Self {
        let borders = tree.node(ROOT).borders;
        let shard_groups =
            |first: usize| BorderGroup { node: ROOT, columns: first..borders.min(first + BORDERS_PER_GROUP) };
        let mut all: Vec<BorderGroup> = (0..borders).step_by(BORDERS_PER_GROUP).map(shard_groups).collect();
        let (shard_groups, mut of_leaf, mut holds_hot) =
            (all.len(), vec![None; tree.ids().len()], vec![false; tree.ids().len()]);
        for leaf in tree.ids().filter(|&id| graph.map().is_hot(tree.region(id))) {
            of_leaf[leaf as usize] = Some(all.len() as u32);
            all.push(BorderGroup { node: leaf, columns: 0..tree.node(leaf).borders });
            tree.path_to_root(leaf).for_each(|id| holds_hot[id as usize] = true);
        }
        Self { all, shard_groups, of_leaf, holds_hot }
    }

    pub fn all(&self) -> &[BorderGroup] {
        &self.all
    }

    /// The border groups of the shard's own borders.
    pub fn of_shard(&self) -> Range<GroupId> {
        0..self.shard_groups
    }

    pub fn of_shard_border(column: u32) -> GroupId {
        column as usize / BORDERS_PER_GROUP
    }

    /// `None` unless it is a hot leaf.
    #[inline]
    pub fn of_leaf(&self, node: NodeId) -> Option<GroupId> {
        self.of_leaf[node as usize].map(|group| group as usize)
    }

    #[inline]
    pub fn holds_hot(&self, node: NodeId) -> bool {
        self.holds_hot[node as usize]
    }
}
