//! A matrix between waypoints. It is computed in tiles, so that no message and no step grows with its size.

use std::ops::Range;

use futures_util::future::join_all;
use nearway_map::minplus::{Table, times_mut};
use nearway_map::{Departure, Location, Position};
use nearway_protocol::driver::{OverlayWeight, best_pair};
use nearway_protocol::{Code, MAX_MATRIX_SIDE, Result};
use nearway_runtime::bus::BusShards;
use nearway_runtime::schedule::TimeSlice;

use super::admission::{MAX_SEARCHES_IN_FLIGHT, Slot};
use super::locate::Roads;
use super::state::Service;
use super::validate;
use super::waypoints::{Stop, Waypoint};

pub const MAX_MATRIX_PLACES: usize = 100_000;
const MAX_CELLS: usize = 10_000_000;
/// Each is a search of its own.
const MAX_DEPARTING_SOURCES: usize = 10_000;
/// A matrix of up to this many cells, for now, is as quick as a batch of queries.
const FEW_CELLS: usize = 40_000;

/// An admitted matrix. It counts against the limit until it is dropped, which should be after its reply is encoded.
pub struct MatrixPermit<'a> {
    service: &'a Service,
    departure: Option<&'a Departure>,
    _slot: Slot,
}

/// Consecutive waypoints of one list, with the positions of all their roads.
struct Tile {
    waypoints: Range<usize>,
    positions: Vec<Position>,
    /// For each waypoint, the place of its first road in `positions`.
    starts: Vec<usize>,
}

fn tiles(roads: &[Roads]) -> Vec<Tile> {
    let mut tiles: Vec<Tile> = Vec::new();
    for (number, own) in roads.iter().enumerate() {
        if tiles.last().is_none_or(|tile| tile.positions.len() + own.len() > MAX_MATRIX_SIDE) {
            tiles.push(Tile { waypoints: number..number, positions: Vec::new(), starts: Vec::new() });
        }
        let Some(tile) = tiles.last_mut() else { continue };
        tile.waypoints.end += 1;
        tile.starts.push(tile.positions.len());
        tile.positions.extend(own.iter().map(|road| road.0));
    }
    tiles
}

impl Service {
    /// Refuses a matrix by its numbers of sources and destinations alone.
    pub async fn admit_matrix<'a>(
        &'a self,
        [sources, destinations]: [usize; 2],
        departure: Option<&'a Departure>,
    ) -> Result<MatrixPermit<'a>> {
        let cells = sources.saturating_mul(destinations);
        let cause = if sources.max(destinations) > MAX_MATRIX_PLACES {
            format!("`sources` and `destinations` may each have at most {MAX_MATRIX_PLACES} entries")
        } else if cells > MAX_CELLS {
            format!("a matrix may have at most {MAX_CELLS} cells, not {sources} × {destinations}")
        } else if departure.is_some() && sources > MAX_DEPARTING_SOURCES {
            format!("with `depart_at`, `sources` may have at most {MAX_DEPARTING_SOURCES} entries, not {sources}")
        } else {
            let is_quick = cells <= if departure.is_some() { MAX_SEARCHES_IN_FLIGHT } else { FEW_CELLS };
            let queue = if is_quick { &self.admission.batches } else { &self.admission.matrices };
            return Ok(MatrixPermit { service: self, departure, _slot: queue.enter(1).await? });
        };
        Err(Code::TooLarge.because(cause))
    }
}

impl MatrixPermit<'_> {
    /// A row for each source. Without `destinations` they are the sources.
    pub async fn matrix<W: OverlayWeight>(
        &self,
        sources: &[Waypoint],
        destinations: Option<&[Waypoint]>,
        radius: f64,
    ) -> Result<Table<W>> {
        validate::snap_radius(radius)?;
        let from = self.locate("sources", sources, radius).await?;
        let to = match destinations {
            Some(destinations) => &self.locate("destinations", destinations, radius).await?,
            None => &from,
        };
        let ((sources, from), (destinations, to)) = (&from, to);
        let has_heading = |it: &Stop| matches!(it.place.location, Location::Coordinates { heading: Some(_), .. });
        let has_headings = sources.iter().chain(destinations).any(has_heading);
        let (shards, mut slice) = (BusShards(&*self.service.bus), TimeSlice::begin());
        let (mut cells, column_tiles) = (Table::new(0, to.len()), tiles(to));
        for rows in tiles(from) {
            cells.add_rows(rows.waypoints.len());
            for columns in &column_tiles {
                let ends = [&rows.positions[..], &columns.positions];
                let tile = self.service.driver(&shards).matrix_by_clock::<W>(ends, self.departure).await?;
                for (source, &first) in rows.waypoints.clone().zip(&rows.starts) {
                    slice.yield_if_spent().await;
                    let row = &mut times_mut(cells.row_mut(source as u32))[columns.waypoints.clone()];
                    if !has_headings && from[source].len() == 1 && row.len() == columns.positions.len() {
                        row.copy_from_slice(tile.weights(first as u32));
                        continue;
                    }
                    for ((cell, destination), &start) in
                        row.iter_mut().zip(columns.waypoints.clone()).zip(&columns.starts)
                    {
                        let weight = |row: usize, column: usize| tile.weights((first + row) as u32)[start + column];
                        let best =
                            best_pair([&from[source], &to[destination]], |row, column| weight(row, column).time());
                        *cell = match sources[source].shares_a_heading(&destinations[destination]) {
                            true => W::ZERO,
                            false => best.map_or(W::NEVER, |[row, column]| weight(row, column)),
                        };
                    }
                }
            }
        }
        self.service.metrics.matrix_cells.inc_by((from.len() * to.len()) as u64);
        Ok(cells)
    }

    async fn locate(&self, field: &str, waypoints: &[Waypoint], radius: f64) -> Result<(Vec<Stop>, Vec<Roads>)> {
        let (mut all, mut slice) = ((Vec::new(), Vec::new()), TimeSlice::begin());
        let locate = async |waypoint| -> Result<_> {
            let stop = self.service.read_waypoint(waypoint).await?;
            Ok((stop, self.service.roads_of(stop, radius, self.departure).await?))
        };
        for some in waypoints.chunks(MAX_SEARCHES_IN_FLIGHT) {
            slice.yield_if_spent().await;
            for found in join_all(some.iter().map(locate)).await {
                all.extend([found.map_err(|error| error.within(format_args!("`{field}[{}]`", all.0.len())))?]);
            }
        }
        Ok(all)
    }
}
