//! The shard's roads as one flat graph, for searches that expand vertex by vertex.
//!
//! The shard's borders have the numbers of their columns in the root, and the rest follow leaf by leaf.

use std::sync::Arc;

use nearway_map::dijkstra::{Adjacency, JaggedArray};
use nearway_map::{Direction, Millis, VertexId, prefetch};
use rustc_hash::FxHashMap;

use super::tree::{NodeId, ROOT, Tree};
use crate::graph::Graph;

/// A shard's graph as adjacency arrays, with its vertices numbered from zero. Its copies share them.
#[derive(Clone, Debug)]
pub struct FlatGraph {
    /// By direction. Within a row they have the order of the leaves, of their columns, and of [`Graph::arcs`].
    arcs: Arc<[Adjacency; 2]>,
    /// For each node, the number of each border. A leaf also has that of its first other vertex, which the rest follow.
    numbers: Arc<JaggedArray<u32>>,
    /// For each vertex, the leaves that hold it, with its column there.
    leaf_columns: Arc<JaggedArray<(NodeId, u32)>>,
}

/// An arc of the flat graph whose time has changed.
#[derive(Clone, Copy, Debug)]
pub struct ArcChange {
    pub tail: u32,
    pub head: u32,
    pub old: Millis,
    pub new: Millis,
}

impl FlatGraph {
    pub fn build(graph: &Graph, tree: &Tree) -> Self {
        let root = tree.node(ROOT);
        let mut shared: FxHashMap<VertexId, u32> = root.vertices[..root.borders].iter().copied().zip(0..).collect();
        let mut count = root.borders as u32;
        let (mut leaf_columns, mut arcs, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
        for leaf in tree.ids().filter(|&id| tree.node(id).is_leaf()) {
            let (node, first) = (tree.node(leaf), leaf_columns.len());
            for (&vertex, column) in node.vertices.iter().zip(0..) {
                let number = if column < node.borders as u32 { *shared.entry(vertex).or_insert(count) } else { count };
                count = count.max(number + 1);
                leaf_columns.push((number, (leaf, column)));
            }
            let number = |column: u32| leaf_columns[first + column as usize].0;
            let first_inner = count - (node.vertices.len() - node.borders) as u32;
            numbers.extend((0..node.borders as u32).map(number).chain([first_inner]).map(|number| (leaf, number)));
            let own = tree.arcs(graph, leaf).into_iter();
            arcs.extend(own.map(|(tail, head, time)| (number(tail), number(head), time)));
        }
        for (id, node) in tree.ids().map(|id| (id, tree.node(id))).filter(|(_, node)| !node.is_leaf()) {
            numbers.extend(node.vertices[..node.borders].iter().map(|vertex| (id, shared[vertex])));
        }
        let (forward, backward) = Adjacency::forward_and_backward(count as usize, &arcs);
        Self {
            arcs: Arc::new([forward, backward]),
            numbers: JaggedArray::new(tree.ids().len(), numbers.into_iter()).into(),
            leaf_columns: JaggedArray::new(count as usize, leaf_columns.into_iter()).into(),
        }
    }

    /// Only the numbers of the vertices.
    pub fn without_arcs(&self) -> Self {
        Self { arcs: Arc::new(Adjacency::forward_and_backward(0, &[]).into()), ..self.clone() }
    }

    pub fn retime(&mut self, &ArcChange { tail, head, old, new }: &ArcChange) {
        let [forward, backward] = Arc::make_mut(&mut self.arcs);
        forward.retime(tail, head, old, new);
        backward.retime(head, tail, old, new);
    }

    pub fn vertex_count(&self) -> usize {
        self.leaf_columns.count()
    }

    #[inline]
    pub fn arcs(&self, direction: Direction) -> &Adjacency {
        match direction {
            Direction::From => &self.arcs[0],
            Direction::To => &self.arcs[1],
        }
    }

    #[inline]
    pub fn prefetch(&self, node: NodeId) {
        prefetch::<2, _>(self.numbers.row(node));
    }

    #[inline]
    pub fn vertex_at(&self, node: NodeId, column: u32) -> u32 {
        let numbers = self.numbers.row(node);
        let place = column.min(numbers.len() as u32 - 1);
        numbers[place as usize] + (column - place)
    }

    #[inline]
    pub fn leaf_columns(&self, number: u32) -> &[(NodeId, u32)] {
        self.leaf_columns.row(number)
    }
}
