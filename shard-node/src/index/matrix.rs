//! The fastest times between the vertices of one region, by that region's roads alone.

use std::sync::Arc;

use nearway_common::units::{Direction, Millis};

use super::kernel::{Block, Kernel, times, times_mut};

/// A copy shares its rows.
#[derive(Clone, Debug, Default)]
pub struct Matrix {
    stride: usize,
    forward: Arc<[Block]>,
    /// The transpose; `None` where it is the same.
    backward: Option<Arc<[Block]>>,
}

/// The rows of a matrix as a search in one direction reads them.
#[derive(Clone, Copy)]
pub struct View<'a> {
    stride: usize,
    blocks: &'a [Block],
}

impl Matrix {
    /// From `(tail, head, time)` arcs between columns.
    pub fn build(kernel: Kernel, width: usize, arcs: impl IntoIterator<Item = (u32, u32, Millis)>) -> Self {
        let stride = Block::count_for(width);
        let blank = || vec![Block::NEVER; width * stride];
        let mut forward = blank();
        for (tail, head, time) in arcs.into_iter().chain((0..width as u32).map(|own| (own, own, Millis::ZERO))) {
            let entry = &mut times_mut(&mut forward[tail as usize * stride..])[head as usize];
            *entry = time.min(*entry);
        }
        kernel.close(&mut forward, stride);
        let mut backward = blank();
        for (tail, row) in forward.chunks(stride.max(1)).enumerate() {
            for (column, &time) in backward.chunks_mut(stride).zip(times(row)) {
                times_mut(column)[tail] = time;
            }
        }
        Self { stride, backward: (backward != forward).then(|| backward.into()), forward: forward.into() }
    }

    /// Whether the times among the first columns are the same in both.
    pub fn agrees_with(&self, other: &Self, columns: usize) -> bool {
        let [own, other] = [self, other].map(|matrix| matrix.view(Direction::From));
        (0..columns as u32).all(|row| times(own.row(row))[..columns] == times(other.row(row))[..columns])
    }

    #[inline]
    pub fn view(&self, direction: Direction) -> View<'_> {
        let blocks = match (direction, &self.backward) {
            (Direction::To, Some(backward)) => backward,
            _ => &self.forward,
        };
        View { stride: self.stride, blocks }
    }
}

impl<'a> View<'a> {
    /// The times at which a search that stands at `column` reaches every other.
    #[inline]
    pub fn row(self, column: u32) -> &'a [Block] {
        &self.blocks[column as usize * self.stride..][..self.stride]
    }

    /// Lowers `labels` by every way on from `offers`, which it empties. Returns whether any label fell.
    ///
    /// The nearest offer goes first, since the way to many of the others leads through it, and those need no row.
    pub fn spread(self, kernel: Kernel, labels: &mut [Block], offers: &mut Offers) -> bool {
        offers.0.sort_unstable();
        let mut fell = false;
        for offer in offers.0.drain(..) {
            let (time, column) = (Millis((offer >> 32) as u32), offer as u32);
            if time < times(labels)[column as usize] {
                kernel.relax(labels, self.row(column), time);
                fell = true;
            }
        }
        fell
    }
}

/// Times at which columns are reached from outside a region, each packed with its column so that they sort fast.
#[derive(Debug, Default)]
pub struct Offers(Vec<u64>);

impl Offers {
    #[inline]
    pub fn push(&mut self, column: u32, time: Millis) {
        self.0.push(u64::from(time.0) << 32 | u64::from(column));
    }
}
