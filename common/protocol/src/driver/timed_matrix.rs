//! A matrix for a departure time. No table holds those times, so each row or column is a search of its own.

use std::collections::BTreeMap;

use nearway_map::minplus::{Table, times_mut};
use nearway_map::{Departure, Direction, Millis, Position, ShardId};
use rustc_hash::FxHashMap;

use super::Driver;
use super::frontier::Frontier;
use super::overlay::OverlayWeight;
use crate::message::{Fault, SearchStart, TimeDestinations};

/// Up to this many destinations, an A* for each cell is quicker than a Dijkstra for each row.
const FEW_DESTINATIONS: usize = 16;
const FIRST_RADIUS: Millis = Millis(120_000);
/// What is not reached within this is mostly cut off, so the next step has no limit.
const LAST_RADIUS: Millis = Millis(4 * 3_600_000);

impl Driver<'_> {
    /// [`Driver::matrix`], for a departure if one is given.
    pub async fn matrix_by_clock<W: OverlayWeight>(
        self,
        [sources, destinations]: [&[Position]; 2],
        departure: Option<&Departure>,
    ) -> Result<Table<W>, Fault> {
        match departure {
            Some(departure) => Box::pin(self.matrix_at([sources, destinations], departure)).await,
            None => self.matrix(sources, destinations).await,
        }
    }

    async fn matrix_at<W: OverlayWeight>(
        self,
        [sources, destinations]: [&[Position]; 2],
        departure: &Departure,
    ) -> Result<Table<W>, Fault> {
        let (mut cells, has_lengths) = (Table::new(sources.len(), destinations.len()), W::ZERO.metres().is_some());
        if destinations.len() <= FEW_DESTINATIONS && !has_lengths {
            for (column, &destination) in destinations.iter().enumerate() {
                let (drives, _) = self.drives_to((sources, destination), departure, Millis::MAX).await?;
                for (row, drive) in (0..).zip(drives) {
                    times_mut(cells.row_mut(row))[column] = W::new(drive.arrival, || 0.0);
                }
            }
            return Ok(cells);
        }
        for (row, &source) in (0..).zip(sources) {
            let row = &mut times_mut(cells.row_mut(row))[..destinations.len()];
            self.timed_row((source, Direction::From, Millis::MAX), destinations, departure, row).await?;
        }
        Ok(cells)
    }

    /// See [`TimeDestinations`]. The times are final within the limit. The radius grows in steps, since a shard cannot
    /// tell when the destinations in others are all reached.
    pub(super) async fn timed_row<W: OverlayWeight>(
        self,
        (source, direction, limit): (Position, Direction, Millis),
        destinations: &[Position],
        departure: &Departure,
        row: &mut [W],
    ) -> Result<(), Fault> {
        let mut by_shard = BTreeMap::<ShardId, Vec<usize>>::new();
        let shards = destinations.iter().map(|&position| self.map.shard_of(position));
        shards.enumerate().for_each(|(column, shard)| by_shard.entry(shard).or_default().push(column));
        let (mut frontier, mut radius) = (Frontier::new(source, self.map.shard_of(source)), FIRST_RADIUS.min(limit));
        // The centimetres to each border at its best time so far.
        let mut borders = FxHashMap::<_, (Millis, u32)>::default();
        let farthest = |row: &[W]| row.iter().copied().fold(W::ZERO, W::max).time().min(limit);
        row.fill(W::NEVER);
        loop {
            let step = async |shard, start: SearchStart| {
                let columns = by_shard.get(&shard).map_or(&[][..], Vec::as_slice);
                let to_seeds = start.seeds.iter().map(|(vertex, _)| borders.get(vertex).map_or(0, |known| known.1));
                let request = TimeDestinations {
                    departure: departure.clone(),
                    destinations: columns.iter().map(|&column| destinations[column]).collect(),
                    lengths: W::ZERO.metres().map(|_| (source, to_seeds.collect())),
                    direction,
                    start,
                };
                let reached = self.call(shard, request).await?;
                for (&column, &(time, length)) in columns.iter().zip(&reached.arrivals) {
                    row[column] = row[column].min(W::new(time, || f64::from(length) / 100.0));
                }
                for (crossing, &length) in reached.crossings.iter().zip(&reached.lengths) {
                    let known = borders.entry(crossing.vertex).or_insert((Millis::NEVER, 0));
                    *known = if crossing.time < known.0 { (crossing.time, length) } else { *known };
                }
                Ok((reached.crossings, farthest(row).min(radius)))
            };
            frontier.expand(radius, step).await?;
            if farthest(row) <= radius {
                return Ok(());
            }
            radius = if radius < LAST_RADIUS { radius + Millis(radius.0 / 2) } else { limit }.min(farthest(row));
        }
    }
}
