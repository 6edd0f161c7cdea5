//! The V-Tree of one shard: a hierarchy of regions with local matrices, and for each collection its active objects
//! and LNAV tables.

pub mod active;
pub mod flat;
pub mod kernel;
pub mod lnav;
pub mod matrix;
pub mod retime;
pub mod tree;

use std::sync::Arc;

use nearway_common::map::Map;
use nearway_common::units::ShardId;

use self::flat::Flat;
use self::tree::Tree;
use crate::graph::Graph;

/// The part of the index that does not depend on objects.
#[derive(Debug)]
pub struct Index {
    pub graph: Graph,
    pub tree: Tree,
    pub flat: Flat,
}

impl Index {
    pub fn build(map: Arc<Map>, shard: ShardId) -> Self {
        let graph = Graph::new(map, shard);
        let tree = Tree::build(&graph, shard);
        let flat = Flat::build(&graph, &tree);
        Self { graph, tree, flat }
    }
}
