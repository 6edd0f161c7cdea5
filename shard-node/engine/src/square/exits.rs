//! The times from the vertices of hot leaves to the shard's borders, by which a query that lists have answered goes on
//! into other shards. They hold for every collection. Each row is found at its first use after a change of traffic.

use nearway_map::Direction;
use nearway_map::minplus::Block;
use rustc_hash::FxHashMap;

use crate::index::{Index, NodeId, ROOT};
use crate::search::UpwardSearch;

/// A cache of those rows, by leaf, column and direction.
#[derive(Debug, Default)]
pub struct ExitTimes(FxHashMap<(NodeId, u32, Direction), Box<[Block]>>);

impl ExitTimes {
    pub fn row(&mut self, index: &Index, direction: Direction, leaf: NodeId, column: u32) -> &[Block] {
        let blocks = index.tree.node(ROOT).border_blocks();
        let find = || UpwardSearch::from_column(index, direction, leaf, column).top()[..blocks].into();
        self.0.entry((leaf, column, direction)).or_insert_with(find)
    }
}
