//! Labels that come into a region from outside, and their way through its matrix.

use std::ops::{Deref, DerefMut};

use super::kernel::{Block, Kernel, times};
use super::table::TableView;
use super::weight::Weight;
use crate::units::Millis;

/// Columns that are reached from outside a region, each with its weight.
#[derive(Debug)]
pub struct PendingLabels<W = Millis>(Vec<(u32, W)>);

impl<W> Default for PendingLabels<W> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<W> Deref for PendingLabels<W> {
    type Target = Vec<(u32, W)>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<W> DerefMut for PendingLabels<W> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<W: Weight> PendingLabels<W> {
    /// Adds those within the bound, without a branch for each.
    #[inline]
    pub fn extend_within(&mut self, labels: impl ExactSizeIterator<Item = (u32, W)>, bound: Millis) {
        let mut length = self.0.len();
        self.0.resize(length + labels.len(), (0, W::NEVER));
        for label in labels {
            self.0[length] = label;
            length += usize::from(label.1.time() <= bound);
        }
        self.0.truncate(length);
    }

    /// Lowers `labels` by every way on through a closed matrix, and empties the list. Returns whether any label fell.
    ///
    /// It reads all their rows at once. To skip those that an earlier row has beaten would cost more than it saves.
    #[inline]
    pub fn propagate(&mut self, kernel: Kernel, matrix: TableView<'_, W>, labels: &mut [Block<W>]) -> bool {
        let (pending, mut length) = (&mut self.0[..], 0);
        for at in 0..pending.len() {
            let label @ (column, weight) = pending[at];
            pending[length] = label;
            length += usize::from(weight < times(labels)[column as usize]);
        }
        kernel.relax_rows(labels, matrix, pending[..length].iter().copied());
        self.0.clear();
        length > 0
    }

    /// Empties the list, nearest first, into `follow`, which relaxes a row. The way to many of the others leads through
    /// the nearest, and those are skipped. This pays where rows are long.
    #[inline]
    pub fn follow_nearest_first(&mut self, labels: &mut [Block<W>], mut follow: impl FnMut(&mut [Block<W>], u32, W)) {
        self.0.sort_unstable_by_key(|label| label.1);
        for (column, weight) in self.0.drain(..) {
            if weight < times(labels)[column as usize] {
                follow(labels, column, weight);
            }
        }
    }
}
