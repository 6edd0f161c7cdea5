//! The weights of one region: the times between each column and the region's core, and a contraction for the ways that
//! avoid the core.
//!
//! The core of an inner node or a hot leaf is all its columns, and that of any other leaf its borders.

use nearway_map::minplus::{Block, Kernel, LANES, PendingLabels, TableView, Weight, times, times_mut};
use nearway_map::{Direction, Millis};

use super::contraction::Contraction;
use super::matrix::{Matrix, MatrixEntry};

#[derive(Clone, Debug)]
pub struct Metric<W = Millis> {
    core: u32,
    columns: u32,
    matrix: Matrix<W>,
    pub contraction: Contraction<W>,
}

impl<W> Default for Metric<W> {
    fn default() -> Self {
        Self { core: 0, columns: 0, matrix: Matrix::default(), contraction: Contraction::default() }
    }
}

impl<W: Weight> Metric<W> {
    pub fn of_leaf(kernel: Kernel, core: usize, columns: usize, arcs: &[MatrixEntry<W>]) -> Self {
        let (contraction, matrix) = Contraction::new(kernel, core, columns, arcs);
        Self { core: core as u32, columns: columns as u32, matrix, contraction }
    }

    pub fn of_inner(kernel: Kernel, columns: usize, shortcuts: impl IntoIterator<Item = MatrixEntry<W>>) -> Self {
        let matrix = Matrix::new(columns, Matrix::closure(kernel, columns, shortcuts));
        Self { core: columns as u32, columns: columns as u32, matrix, ..Self::default() }
    }

    /// A row has the times at which a search that stands at its column reaches the core.
    #[inline]
    pub fn view(&self, direction: Direction) -> TableView<'_, W> {
        self.matrix.view(direction)
    }

    /// Lowers `labels` by every way on from `pending`, which it empties. Returns whether any may have fallen.
    ///
    /// Beyond the core it leaves out the ways through the core, which [`Metric::label`] adds.
    #[inline]
    pub fn propagate(
        &self,
        (kernel, direction): (Kernel, Direction),
        labels: &mut [Block<W>],
        pending: &mut PendingLabels<W>,
    ) -> bool {
        if self.core == self.columns || pending.iter().all(|label| label.0 < self.core) {
            return pending.propagate(kernel, self.view(direction), labels);
        }
        kernel.relax_rows(labels, self.view(direction), pending.iter().copied());
        let labels = times_mut(labels);
        pending.drain(..).for_each(|(column, weight)| labels[column as usize] = weight.min(labels[column as usize]));
        self.contraction.sweep(direction, labels);
        true
    }

    /// The final label of a column.
    #[inline]
    pub fn label(&self, (kernel, direction): (Kernel, Direction), labels: &[Block<W>], column: u32) -> W {
        let own = times(labels)[column as usize];
        if column < self.core {
            own
        } else {
            own.min(kernel.min_sum(labels, self.view(direction.opposite()).row(column)))
        }
    }

    /// Makes all labels final.
    pub fn finish(&self, search: (Kernel, Direction), labels: &mut [Block<W>]) {
        (self.core..self.columns)
            .for_each(|column| times_mut(labels)[column as usize] = self.label(search, labels, column));
    }

    /// The labels from one column, as [`Metric::propagate`] leaves them.
    pub fn labels_from(&self, search: (Kernel, Direction), column: u32) -> Vec<Block<W>> {
        let (mut labels, mut pending) =
            (vec![Block::NEVER; (self.columns as usize).div_ceil(LANES)], PendingLabels::default());
        pending.push((column, W::ZERO));
        self.propagate(search, &mut labels, &mut pending);
        labels
    }

    /// The weights among the borders, as arcs between their columns in the parent.
    pub fn shortcuts<'a>(&'a self, in_parent: &'a [u32]) -> impl Iterator<Item = MatrixEntry<W>> + 'a {
        let rows = in_parent.iter().zip(self.view(Direction::From).corner(in_parent.len()));
        rows.flat_map(|(&tail, row)| in_parent.iter().zip(row).map(move |(&head, &weight)| (tail, head, weight)))
    }
}
