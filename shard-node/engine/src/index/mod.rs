//! The V-Tree of one shard: a hierarchy of regions with local matrices, and for each collection its active objects
//! and LNAV tables.

mod active;
mod border_groups;
mod contraction;
mod derived;
mod flat;
mod lnav;
mod matrix;
mod metric;
mod patch;
mod tree;

use std::sync::Arc;

use nearway_map::{Map, Millis, Position, ShardId};

pub use self::active::{ActiveObjects, Anchor, Objects, Place, position_order, road_order};
pub use self::border_groups::{BorderGroups, GroupId};
use self::derived::Derived;
pub use self::derived::Indexed;
pub use self::flat::{ArcChange, FlatGraph};
pub use self::lnav::Lnav;
pub use self::patch::{IndexPatch, WeightChanges};
pub use self::tree::{Node, NodeId, ROOT, Tree};
use crate::graph::{Graph, Link, TripEnd};

/// The part of the index that does not depend on objects. Searches only read it, and its copies share their matrices.
#[derive(Clone, Debug)]
pub struct Index {
    pub graph: Graph,
    pub tree: Tree,
    pub flat: FlatGraph,
    pub groups: BorderGroups,
    derived: Derived,
}

impl Index {
    pub fn build(map: Arc<Map>, shard: ShardId) -> Self {
        let graph = Graph::new(map, shard);
        let tree = Tree::build(&graph, shard);
        let (flat, groups) = (FlatGraph::build(&graph, &tree), BorderGroups::new(&graph, &tree));
        Self { derived: Derived::new(&tree), graph, tree, flat, groups }
    }

    /// The leaf of a position in this shard.
    #[inline]
    pub fn leaf_of(&self, position: Position) -> NodeId {
        self.tree.node_of(self.graph.map().leaf_of(position))
    }

    /// The vertices of the flat graph by which a position is left or reached, with the ways between.
    pub fn links(&self, position: Position, end: TripEnd, mut each: impl FnMut(u32, Link)) {
        let leaf = self.leaf_of(position);
        let node = self.tree.node(leaf);
        self.graph.links(position, end, |link| each(self.flat.vertex_at(leaf, node.column(link.vertex)), link));
    }

    /// As [`Index::links`], with only the times.
    pub fn link_times(&self, position: Position, end: TripEnd, mut each: impl FnMut(u32, Millis)) {
        self.links(position, end, |vertex, link| each(vertex, link.time));
    }
}
