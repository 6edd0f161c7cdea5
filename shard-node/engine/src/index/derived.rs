//! What is made from the index when it is first asked for: weights with lengths, and the shard's part of the overlay.

use std::sync::{Arc, OnceLock};

use nearway_map::minplus::{Table, TimeAndLength, Weight, times};
use nearway_map::{Direction, Millis};
use nearway_protocol::BorderMatrix;

use super::Index;
use super::metric::Metric;
use super::tree::{NodeId, ROOT, Tree};

/// A border matrix, and the number of times that it has changed.
#[derive(Clone, Debug)]
pub struct VersionedBorders<W> {
    pub version: u64,
    matrix: OnceLock<Arc<BorderMatrix<W>>>,
}

#[derive(Clone, Debug)]
pub struct Derived {
    /// By node.
    lengths: Vec<OnceLock<Arc<Metric<TimeAndLength>>>>,
    border_times: VersionedBorders<Millis>,
    border_lengths: VersionedBorders<TimeAndLength>,
}

impl<W> VersionedBorders<W> {
    fn new(version: u64) -> Self {
        Self { version, matrix: OnceLock::new() }
    }
}

impl Derived {
    pub fn new(tree: &Tree) -> Self {
        let lengths = vec![OnceLock::new(); tree.ids().len()];
        Self { lengths, border_times: VersionedBorders::new(0), border_lengths: VersionedBorders::new(0) }
    }

    /// A path may have changed where its time has not, so lengths go all the way up.
    pub fn forget(&mut self, tree: &Tree, changed: &[NodeId], has_new_border_times: bool) {
        changed.iter().flat_map(|&id| tree.path_to_root(id)).for_each(|id| _ = self.lengths[id as usize].take());
        self.border_lengths = VersionedBorders::new(self.border_lengths.version + 1);
        if has_new_border_times {
            self.border_times = VersionedBorders::new(self.border_times.version + 1);
        }
    }
}

/// A weight by which the index can be searched.
pub trait Indexed: Weight {
    fn metric(index: &Index, id: NodeId) -> &Metric<Self>;

    fn borders(index: &Index) -> &VersionedBorders<Self>;
}

impl Indexed for Millis {
    #[inline]
    fn metric(index: &Index, id: NodeId) -> &Metric {
        &index.tree.node(id).metric
    }

    fn borders(index: &Index) -> &VersionedBorders<Self> {
        &index.derived.border_times
    }
}

impl Indexed for TimeAndLength {
    fn metric(index: &Index, id: NodeId) -> &Metric<Self> {
        let compute = || index.tree.compute_metric(&index.graph, id, |child| Self::metric(index, child)).into();
        index.derived.lengths[id as usize].get_or_init(compute)
    }

    fn borders(index: &Index) -> &VersionedBorders<Self> {
        &index.derived.border_lengths
    }
}

impl Index {
    pub fn border_matrix<W: Indexed>(&self) -> Arc<BorderMatrix<W>> {
        let compute = || {
            let (root, matrix) = (self.tree.node(ROOT), W::metric(self, ROOT));
            let from = |row, column| times(matrix.view(Direction::From).row(row))[column];
            let table = Table::from_fn(root.borders, root.borders, from);
            BorderMatrix::new(root.vertices[..root.borders].into(), self.tree.neighbours().into(), table).into()
        };
        Arc::clone(W::borders(self).matrix.get_or_init(compute))
    }
}
