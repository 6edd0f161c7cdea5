//! The closed overlay: for one border, its times to all others on the map. A few such rows take the place of a search.
//!
//! They hold for one snapshot, and are made one at a time by the searches that lack them, so that a change of traffic
//! costs no pause and little work is lost if the next comes soon.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use nearway_map::minplus::{Block, LANES, Weight};

/// All rows together take the square of this, in each direction.
const MAX_BLOCKS: usize = 256;
/// A row costs as much as a search.
const SEARCHES_PER_ROW: usize = 4;

type LazyRow<W> = OnceLock<Box<[Block<W>]>>;

#[derive(Debug)]
pub struct Closure<W> {
    /// By shard, the first of its blocks in a row; and then the length of a row.
    pub starts: Vec<usize>,
    /// By direction, and then by the place of a border in a row.
    pub rows: [Vec<LazyRow<W>>; 2],
    misses: AtomicUsize,
}

impl<W: Weight> Closure<W> {
    /// From the number of blocks of each shard. `None` if that is too many.
    pub fn new(blocks: impl Iterator<Item = usize>) -> Option<Self> {
        let mut starts = vec![0];
        blocks.for_each(|own| starts.push(starts[starts.len() - 1] + own));
        let length = Some(starts[starts.len() - 1]).filter(|&length| length <= MAX_BLOCKS)?;
        let rows = [(); 2].map(|()| vec![OnceLock::new(); length * LANES]);
        Some(Self { starts, rows, misses: AtomicUsize::new(0) })
    }

    /// Counts a search that has lacked a row. Returns whether it is to make that.
    pub fn count_miss(&self) -> bool {
        self.misses.fetch_add(1, Ordering::Relaxed) % SEARCHES_PER_ROW == SEARCHES_PER_ROW - 1
    }
}
