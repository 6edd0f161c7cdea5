//! The hierarchy of one shard's regions, each with its weights.
//!
//! A leaf's columns are all its vertices, and an inner node's are the borders of its children. Either way the node's
//! own borders come first. Matrices are local, so a road's time affects only those from its leaf up to the root.

use std::ops::Range;

use nearway_map::dijkstra::JaggedArray;
use nearway_map::minplus::{Kernel, LANES, Weight};
use nearway_map::{Millis, RegionId, ShardId, VertexId};
use nearway_protocol::Crossing;

use super::matrix::MatrixEntry;
use super::metric::Metric;
use crate::graph::Graph;

/// The number of a node in its tree. A parent's is lower than its children's.
pub type NodeId = u32;

pub const ROOT: NodeId = 0;

/// One region of the V-Tree.
#[derive(Clone, Debug, Default)]
pub struct Node {
    pub parent: Option<NodeId>,
    pub children: Box<[NodeId]>,
    /// For each child, the number of blocks that its borders fill.
    pub children_blocks: Box<[u16]>,
    /// By column. The borders are sorted, and so are the others.
    pub vertices: Box<[VertexId]>,
    /// The number of borders.
    pub borders: usize,
    /// For each border, its column in the parent.
    pub in_parent: Box<[u32]>,
    /// The `in_parent` of all children one after another, each padded to whole blocks.
    pub children_columns: Box<[u16]>,
    pub metric: Metric,
    /// In an array with a time for each border of each node, the first block of this node, and that of its children.
    first_block: u32,
    first_block_below: u32,
}

/// The V-Tree's regions, from the shard down to the leaves.
#[derive(Clone, Debug)]
pub struct Tree {
    pub kernel: Kernel,
    root: RegionId,
    nodes: Vec<Node>,
    border_blocks: usize,
    /// For each border of the root, the other shards that share it.
    shards_beyond: JaggedArray<ShardId>,
    /// The same pairs sorted by shard, which is the order that a driver reads fastest.
    borders_by_shard: Vec<(ShardId, u32)>,
}

impl Node {
    #[inline]
    pub fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }

    pub fn border_column(&self, vertex: VertexId) -> Option<u32> {
        self.vertices[..self.borders].binary_search(&vertex).ok().map(|column| column as u32)
    }

    /// The column of one of this node's vertices.
    #[inline]
    pub fn column(&self, vertex: VertexId) -> u32 {
        let inner = self.vertices[self.borders..].binary_search(&vertex).ok().map(|at| (self.borders + at) as u32);
        inner.or_else(|| self.border_column(vertex)).expect("the graph links a position to vertices of its own leaf")
    }

    /// The length of a row with a time for each column.
    #[inline]
    pub fn column_blocks(&self) -> usize {
        self.vertices.len().div_ceil(LANES)
    }

    #[inline]
    pub fn border_blocks(&self) -> usize {
        self.borders.div_ceil(LANES)
    }

    /// Its blocks in an array with a time for each border of each node. Those of siblings lie side by side.
    #[inline]
    pub fn border_range(&self) -> Range<usize> {
        self.first_block as usize..self.first_block as usize + self.border_blocks()
    }

    /// The same for all its children.
    #[inline]
    pub fn children_range(&self) -> Range<usize> {
        self.first_block_below as usize..self.first_block_below as usize + self.children_columns.len() / LANES
    }
}

impl Tree {
    pub fn build(graph: &Graph, shard: ShardId) -> Self {
        let map = graph.map();
        let root = map.root(shard);
        let nodes = (root.0..map.region(root).end.0).map(|_| Node::default()).collect();
        let shards_beyond = JaggedArray::new(0, [].into_iter());
        let mut tree = Self {
            kernel: Kernel::detect(),
            root,
            nodes,
            border_blocks: 0,
            shards_beyond,
            borders_by_shard: Vec::new(),
        };
        for id in tree.ids().rev() {
            tree.assign_columns(graph, id);
            tree.set_metric(id, tree.compute_metric(graph, id, |child| &tree.node(child).metric));
        }
        for id in tree.ids() {
            tree.lay_out_children(id);
        }
        let mut shards_beyond = Vec::new();
        for (&vertex, column) in tree.node(ROOT).vertices[..tree.node(ROOT).borders].iter().zip(0..) {
            shards_beyond.extend(graph.leaves_of(vertex).iter().map(|&leaf| (column, map.region(leaf).shard)));
        }
        shards_beyond.retain(|&(_, other)| other != shard);
        shards_beyond.sort_unstable();
        shards_beyond.dedup();
        tree.borders_by_shard = shards_beyond.iter().map(|&(column, shard)| (shard, column)).collect();
        tree.borders_by_shard.sort_unstable();
        tree.shards_beyond = JaggedArray::new(tree.node(ROOT).borders, shards_beyond.into_iter());
        tree
    }

    /// Finds a node's columns, once its children have theirs.
    fn assign_columns(&mut self, graph: &Graph, id: NodeId) {
        let region = self.region(id);
        let children: Box<[NodeId]> = graph.map().children(region).map(|child| child.0 - self.root.0).collect();
        let mut vertices = if children.is_empty() { graph.vertices_of(region) } else { Vec::new() };
        for child in children.iter().map(|&child| self.node(child)) {
            vertices.extend(&child.vertices[..child.borders]);
        }
        vertices.sort_unstable();
        vertices.dedup();
        let within = region..graph.map().region(region).end;
        let is_border = |&vertex: &VertexId| graph.leaves_of(vertex).iter().any(|leaf| !within.contains(leaf));
        let (borders, inner): (Vec<_>, Vec<_>) = vertices.into_iter().partition(is_border);
        let node =
            Node { borders: borders.len(), vertices: [borders, inner].concat().into(), children, ..Node::default() };
        for &child in &node.children {
            let child = &mut self.nodes[child as usize];
            child.parent = Some(id);
            child.in_parent = child.vertices[..child.borders].iter().map(|&vertex| node.column(vertex)).collect();
        }
        self.nodes[id as usize] = node;
    }

    fn lay_out_children(&mut self, id: NodeId) {
        let (children, first, mut columns) = (self.node(id).children.clone(), self.border_blocks, Vec::new());
        for &child in &children {
            let child = &mut self.nodes[child as usize];
            child.first_block = (first + columns.len() / LANES) as u32;
            columns
                .extend(child.in_parent.iter().map(|&column| u16::try_from(column).expect("a region has few borders")));
            columns.resize(columns.len().next_multiple_of(LANES), 0);
        }
        self.border_blocks += columns.len() / LANES;
        let blocks = children.iter().map(|&child| self.node(child).border_blocks() as u16).collect();
        let node = &mut self.nodes[id as usize];
        (node.children_columns, node.children_blocks, node.first_block_below) = (columns.into(), blocks, first as u32);
    }

    /// The length of an array with a time for each border of each node but the root.
    pub fn border_blocks(&self) -> usize {
        self.border_blocks
    }

    pub fn set_metric(&mut self, id: NodeId, metric: Metric) {
        self.nodes[id as usize].metric = metric;
    }

    /// Computes a node's weights from its roads, or from those of its children.
    pub fn compute_metric<'a, W: Weight>(
        &'a self,
        graph: &Graph,
        id: NodeId,
        of_child: impl Fn(NodeId) -> &'a Metric<W>,
    ) -> Metric<W> {
        let (node, columns) = (self.node(id), self.node(id).vertices.len());
        if node.is_leaf() {
            let core = if graph.map().is_hot(self.region(id)) { columns } else { node.borders };
            return Metric::of_leaf(self.kernel, core, columns, &self.arcs(graph, id));
        }
        let shortcuts = node.children.iter().flat_map(|&child| of_child(child).shortcuts(&self.node(child).in_parent));
        Metric::of_inner(self.kernel, columns, shortcuts)
    }

    /// The arcs of a leaf, between its columns.
    pub fn arcs<W: Weight>(&self, graph: &Graph, leaf: NodeId) -> Vec<MatrixEntry<W>> {
        let (node, mut arcs) = (self.node(leaf), Vec::new());
        for (&vertex, tail) in node.vertices.iter().zip(0..) {
            graph.arcs(vertex, self.region(leaf), |arc| {
                arcs.push((tail, node.column(arc.vertex), graph.weight(arc.time, arc.leg)))
            });
        }
        arcs
    }

    /// The shards beyond the borders, each with the columns of the root that it shares.
    pub fn neighbours(&self) -> Vec<(ShardId, Vec<u32>)> {
        let runs = self.borders_by_shard.chunk_by(|a, b| a.0 == b.0);
        runs.map(|run| (run[0].0, run.iter().map(|&(_, column)| column).collect())).collect()
    }

    pub fn ids(&self) -> Range<NodeId> {
        0..self.nodes.len() as u32
    }

    #[inline]
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    /// The number of the shard's borders, which are the first columns of the root and the first flat vertices.
    #[inline]
    pub fn border_count(&self) -> u32 {
        self.node(ROOT).borders as u32
    }

    pub fn region(&self, id: NodeId) -> RegionId {
        RegionId(self.root.0 + id)
    }

    pub fn node_of(&self, region: RegionId) -> NodeId {
        region.0 - self.root.0
    }

    /// A node and its ancestors.
    pub fn path_to_root(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| self.node(id).parent)
    }

    /// Where a search may go on in other shards, given its times to some borders of the root.
    pub fn crossings(&self, labels: impl IntoIterator<Item = (u32, Millis)>, bound: Millis) -> Vec<Crossing> {
        let crossings = |(column, time): (u32, Millis)| {
            let vertex = self.node(ROOT).vertices[column as usize];
            self.shards_beyond.row(column).iter().map(move |&shard| Crossing { shard, vertex, time })
        };
        let borders = self.border_count();
        labels.into_iter().filter(|&(column, time)| time <= bound && column < borders).flat_map(crossings).collect()
    }

    /// The same, given a function for its time to each border.
    pub fn crossings_by(&self, label: impl Fn(u32) -> Millis, bound: Millis) -> Vec<Crossing> {
        self.crossings((0..self.border_count()).map(|border| (border, label(border))), bound)
    }

    /// The same, given its labels of the root.
    pub fn crossings_of(&self, labels: &[Millis], bound: Millis) -> Vec<Crossing> {
        let root = self.node(ROOT);
        if self.kernel.least(&labels[..root.borders]) > bound {
            return Vec::new();
        }
        let mut crossings = Vec::with_capacity(self.borders_by_shard.len());
        let near = self
            .borders_by_shard
            .iter()
            .map(|&(shard, column)| (shard, column as usize))
            .filter(|it| labels[it.1] <= bound);
        crossings.extend(near.map(|(shard, at)| Crossing { shard, vertex: root.vertices[at], time: labels[at] }));
        crossings
    }
}
