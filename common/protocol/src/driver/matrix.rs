//! The fastest ways between many sources and many destinations, by the times of now.
//!
//! In a first round each shard gives the ways between its own places and its borders, and among those places. The
//! overlay joins them. A second round has the shards that lie between confirm their parts of the overlay.

use std::collections::BTreeMap;
use std::time::Duration;

use nearway_map::minplus::{Block, Kernel, Table, reset_row, times, times_mut};
use nearway_map::{Direction, Millis, Position, ShardId};

use super::Driver;
use super::overlay::{OverlaySearch, OverlayView, OverlayWeight};
use crate::message::{Fault, MatrixPart};

/// A search of the overlay looks at its result after reaching this many shards, and then after four times as many.
pub(super) const FIRST_SHARDS: usize = 32;
const TIME_SLICE: Duration = Duration::from_micros(500);

/// One shard's places, as their numbers in the request, and its ways between them and its borders.
pub(super) struct ShardPart<W> {
    pub shard: ShardId,
    sources: Vec<usize>,
    destinations: Vec<usize>,
    pub ways: Box<MatrixPart<W>>,
}

/// Computes the rows of one matrix.
pub(super) struct RowSearch<'a, W> {
    pub view: OverlayView<'a, W>,
    pub parts: Vec<ShardPart<W>>,
    pub search: OverlaySearch<W>,
    labels: Vec<Block<W>>,
}

impl<'a, W: OverlayWeight> RowSearch<'a, W> {
    /// Makes the first round.
    pub async fn new(driver: Driver<'a>, ends: [&[Position]; 2]) -> Result<Self, Fault> {
        let mut numbers = BTreeMap::<ShardId, [Vec<usize>; 2]>::new();
        for (end, positions) in ends.into_iter().enumerate() {
            let shards = positions.iter().map(|&position| driver.map.shard_of(position));
            shards.enumerate().for_each(|(number, shard)| numbers.entry(shard).or_default()[end].push(number));
        }
        let positions = |own: &[Vec<usize>; 2]| [0, 1].map(|end| own[end].iter().map(|&at| ends[end][at]).collect());
        let mut view = OverlayView::new(driver);
        let ways = view.ask(numbers.iter().map(|(&shard, own)| (shard, positions(own)))).await?;
        let part = |((shard, [sources, destinations]), ways): ((_, [_; 2]), _)| ShardPart {
            shard,
            sources,
            destinations,
            ways,
        };
        let parts = numbers.into_iter().zip(ways).map(part).collect();
        Ok(Self { view, parts, search: OverlaySearch::default(), labels: Vec::new() })
    }

    /// Fills the row of a part's source. Returns the shards that must confirm their copies for it to be right.
    pub fn fill(&mut self, (home, source): (usize, u32), row: &mut [W]) -> Vec<ShardId> {
        let (Self { view, parts, search, labels }, kernel) = (self, Kernel::detect());
        let (ShardPart { shard, destinations, ways, .. }, exits) =
            (&parts[home], parts[home].ways.exits.weights(source));
        row.fill(W::NEVER);
        destinations.iter().zip(ways.cells.weights(source)).for_each(|(&at, &weight)| row[at] = weight);
        let farthest = |row: &[W]| row.iter().copied().fold(W::ZERO, W::max).time().min(Millis::MAX);
        let (mut bound, mut max_shards) = (farthest(row), FIRST_SHARDS);
        let start = (*shard, Direction::From, bound);
        search.begin(&view.snapshot, start, exits);
        loop {
            let radius = search.advance(&view.snapshot, bound, max_shards);
            for ShardPart { shard, destinations, ways, .. } in parts.iter().filter(|it| !it.destinations.is_empty()) {
                let (entries, seeds) = (ways.entries.view(), search.seeds(*shard));
                reset_row(labels, entries.stride);
                kernel.relax_rows(labels, entries, seeds.map(|seed| (seed.column, seed.weight)));
                destinations.iter().zip(times(labels)).for_each(|(&at, &weight)| row[at] = weight.min(row[at]));
            }
            (bound, max_shards) = (farthest(row), 4 * max_shards);
            if bound <= radius {
                return search.entered(bound).map(|(_, shard)| shard).collect();
            }
        }
    }
}

impl Driver<'_> {
    /// A row for each source. Neither list may be longer than [`crate::MAX_MATRIX_SIDE`].
    pub async fn matrix<W: OverlayWeight>(
        self,
        sources: &[Position],
        destinations: &[Position],
    ) -> Result<Table<W>, Fault> {
        let mut rows = RowSearch::<W>::new(self, [sources, destinations]).await?;
        let (mut cells, mut slice_began) = (Table::new(sources.len(), destinations.len()), self.shards.now());
        for home in 0..rows.parts.len() {
            for (number, source) in std::mem::take(&mut rows.parts[home].sources).into_iter().zip(0..) {
                let row = &mut times_mut(cells.row_mut(number as u32))[..destinations.len()];
                while let shards = rows.fill((home, source), row)
                    && !rows.view.confirm(shards).await?
                {}
                if self.shards.now() > slice_began.map(|began| began + TIME_SLICE) {
                    self.shards.next_turn().await;
                    slice_began = self.shards.now();
                }
            }
        }
        Ok(cells)
    }
}
