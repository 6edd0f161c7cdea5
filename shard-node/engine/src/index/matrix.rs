//! The fastest times between the vertices of one region, by that region's roads alone.

use std::sync::Arc;

use nearway_map::dijkstra::{pack, unpack_key};
use nearway_map::{Direction, Millis, prefetch};

use super::kernel::{Block, Kernel, reset_row, times, times_mut};

/// A matrix is replaced whole if it has fewer entries than this for each one that changes.
const ENTRIES_PER_CHANGE: usize = 16;
/// About as many cache misses as a core can wait for at once.
const ROWS_PREFETCHED: usize = 16;

/// `(tail, head, time)` between the columns of one region.
pub type MatrixEntry = (u32, u32, Millis);

/// The distance matrix of one region, in rows of `stride` blocks.
#[derive(Clone, Debug, Default)]
pub struct Matrix {
    stride: usize,
    forward: Arc<[Block]>,
    /// The transpose; `None` where it is the same.
    backward: Option<Arc<[Block]>>,
}

/// A reusable buffer in which matrices are computed.
#[derive(Debug, Default)]
pub struct MatrixBuilder {
    stride: usize,
    rows: Vec<Block>,
}

/// A change to a matrix. Allocating costs more than the arithmetic, so a few new times are written in place.
#[derive(Debug)]
pub enum MatrixPatch {
    Entries(Vec<MatrixEntry>),
    Whole(Matrix),
}

/// The rows of a matrix as a search in one direction reads them.
#[derive(Clone, Copy)]
pub struct MatrixView<'a> {
    stride: usize,
    blocks: &'a [Block],
}

impl MatrixBuilder {
    pub fn compute(&mut self, kernel: Kernel, width: usize, arcs: impl IntoIterator<Item = MatrixEntry>) {
        self.stride = Block::count_for(width);
        reset_row(&mut self.rows, width * self.stride);
        let (entries, pitch) = (times_mut(&mut self.rows), self.stride * Block::LANES);
        arcs.into_iter().chain((0..width as u32).map(|own| (own, own, Millis::ZERO))).for_each(|(tail, head, time)| {
            let entry = &mut entries[tail as usize * pitch + head as usize];
            *entry = time.min(*entry);
        });
        kernel.floyd_warshall(&mut self.rows, self.stride);
    }

    pub fn view(&self) -> MatrixView<'_> {
        MatrixView { stride: self.stride, blocks: &self.rows }
    }

    pub fn matrix(&self) -> Matrix {
        let (entries, pitch) = (times(&self.rows), self.stride * Block::LANES);
        let mut backward = Vec::with_capacity(self.rows.len());
        for head in 0..self.rows.len() / self.stride.max(1) {
            let from = |tail: usize| entries.get(tail * pitch + head).copied().unwrap_or(Millis::NEVER);
            backward.extend((0..self.stride).map(|block| Block::from_fn(|lane| from(block * Block::LANES + lane))));
        }
        let backward = (backward != self.rows).then(|| backward.into());
        Matrix { stride: self.stride, forward: self.rows[..].into(), backward }
    }

    /// The patch that turns an older matrix of the same region into this one.
    pub fn patch_from(&self, old: &Matrix) -> MatrixPatch {
        let (pitch, mut entries) = (self.stride * Block::LANES, Vec::new());
        let max_entries = if old.backward.is_some() { times(&self.rows).len() / ENTRIES_PER_CHANGE } else { 0 };
        for block in (0..self.rows.len()).filter(|&block| self.rows[block] != old.forward[block]) {
            let (new, old) = (times(&self.rows), times(&old.forward));
            let changed = (block * Block::LANES..).take(Block::LANES).filter(|&at| new[at] != old[at]);
            entries.extend(changed.map(|at| ((at / pitch) as u32, (at % pitch) as u32, new[at])));
            if entries.len() > max_entries {
                return MatrixPatch::Whole(self.matrix());
            }
        }
        MatrixPatch::Entries(entries)
    }
}

impl Matrix {
    pub fn amend(&mut self, patch: MatrixPatch) {
        let pitch = self.stride * Block::LANES;
        match patch {
            MatrixPatch::Whole(matrix) => *self = matrix,
            MatrixPatch::Entries(entries) if entries.is_empty() => {}
            MatrixPatch::Entries(entries) => {
                let (forward, backward) =
                    (Arc::make_mut(&mut self.forward), self.backward.as_mut().map(Arc::make_mut).unwrap_or_default());
                for (tail, head, time) in entries {
                    times_mut(forward)[tail as usize * pitch + head as usize] = time;
                    times_mut(backward)[head as usize * pitch + tail as usize] = time;
                }
            }
        }
    }

    #[inline]
    pub fn view(&self, direction: Direction) -> MatrixView<'_> {
        let blocks = match (direction, &self.backward) {
            (Direction::To, Some(backward)) => backward,
            _ => &self.forward,
        };
        MatrixView { stride: self.stride, blocks }
    }
}

impl<'a> MatrixView<'a> {
    /// The times at which a search that stands at `column` reaches every other.
    #[inline]
    pub fn row(self, column: u32) -> &'a [Block] {
        &self.blocks[column as usize * self.stride..][..self.stride]
    }

    /// The square of times among the first `columns`, row by row.
    pub fn border_rows(self, columns: usize) -> impl Iterator<Item = &'a [Millis]> {
        (0..columns as u32).map(move |column| &times(self.row(column))[..columns])
    }

    /// Lowers `labels` by every way on from `pending`, which it empties. Returns whether any label fell.
    ///
    /// The nearest offer goes first, since the way to many of the others leads through it, and those need no row.
    pub fn propagate(self, kernel: Kernel, labels: &mut [Block], pending: &mut PendingLabels) -> bool {
        let mut fell = false;
        let better = pending.iter().filter(|&(column, time)| time < times(labels)[column as usize]);
        better.take(ROWS_PREFETCHED).for_each(|(column, _)| prefetch(&self.row(column)[..1]));
        for (column, time) in pending.nearest_first() {
            if time < times(labels)[column as usize] {
                kernel.relax(labels, self.row(column), time);
                fell = true;
            }
        }
        pending.clear();
        fell
    }
}

/// Times at which columns are reached from outside a region, each packed with its column so that they sort fast.
#[derive(Debug, Default)]
pub struct PendingLabels(Vec<u64>);

impl PendingLabels {
    #[inline]
    pub fn push(&mut self, column: u32, time: Millis) {
        self.0.push(pack(column, time));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, Millis)> {
        self.0.iter().copied().map(unpack_key)
    }

    pub fn nearest_first(&mut self) -> impl Iterator<Item = (u32, Millis)> {
        self.0.sort_unstable();
        self.iter()
    }
}
