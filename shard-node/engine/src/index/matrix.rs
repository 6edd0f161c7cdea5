//! The fastest times between the vertices of one region, by that region's roads alone.

use std::sync::Arc;

use nearway_map::minplus::{Block, Kernel, LANES, TableView, Weight, times, times_mut};
use nearway_map::{Direction, Millis};

/// `(tail, head, weight)` between the columns of one region.
pub type MatrixEntry<W = Millis> = (u32, u32, W);

/// A distance matrix and its transpose, in rows of `stride` blocks.
#[derive(Clone, Debug)]
pub struct Matrix<W = Millis> {
    stride: usize,
    /// By direction.
    rows: [Arc<[Block<W>]>; 2],
}

impl<W> Default for Matrix<W> {
    fn default() -> Self {
        Self { stride: 0, rows: Default::default() }
    }
}

/// Keeps one copy where both directions have the same.
pub fn share_if_equal<T: Copy + PartialEq>([first, second]: [Vec<T>; 2]) -> [Arc<[T]>; 2] {
    let shared: Arc<[T]> = first[..].into();
    [Arc::clone(&shared), if first == second { shared } else { second.into() }]
}

impl<W: Weight> Matrix<W> {
    /// From the rows of each direction, which have `width` weights.
    pub fn new(width: usize, rows: [Vec<Block<W>>; 2]) -> Self {
        Self { stride: width.div_ceil(LANES), rows: share_if_equal(rows) }
    }

    /// The rows of the fastest ways by these arcs among `width` columns, by direction.
    pub fn closure(kernel: Kernel, width: usize, arcs: impl IntoIterator<Item = MatrixEntry<W>>) -> [Vec<Block<W>>; 2] {
        let stride = width.div_ceil(LANES);
        let mut forward = vec![Block::NEVER; width * stride];
        let (entries, pitch) = (times_mut(&mut forward), stride * LANES);
        arcs.into_iter().chain((0..width as u32).map(|own| (own, own, W::ZERO))).for_each(|(tail, head, weight)| {
            let entry = &mut entries[tail as usize * pitch + head as usize];
            *entry = weight.min(*entry);
        });
        kernel.floyd_warshall(&mut forward, stride);
        let entry = |tail: usize, head: usize| times(&forward).get(tail * pitch + head).copied().unwrap_or(W::NEVER);
        let transposed = |at: usize| Block::from_fn(|lane| entry(at % stride * LANES + lane, at / stride));
        let mut rows = [Vec::new(), Vec::new()];
        rows[Direction::To as usize] = (0..forward.len()).map(transposed).collect();
        rows[Direction::From as usize] = forward;
        rows
    }

    #[inline]
    pub fn view(&self, direction: Direction) -> TableView<'_, W> {
        TableView { stride: self.stride, blocks: &self.rows[direction as usize] }
    }
}
