//! The fastest route across shards, in two rounds: its time as a matrix of one cell, and then its roads from all the
//! shards on its way at once.

use futures_util::future::{join, try_join_all};
use nearway_map::{Departure, Direction, Millis, Position, Route, ShardId, VertexId};

use super::Driver;
use super::matrix::RowSearch;
use super::shards::retrying;
use crate::message::{Fault, SearchStart, UnpackGoal, UnpackRoute};

/// A part of a route in one shard: the border at which it enters, or `None` for the origin, and where it ends.
type Section = (ShardId, Option<VertexId>, UnpackGoal);

impl Driver<'_> {
    /// `None` if there is no way.
    pub async fn route(
        self,
        origin: Position,
        destination: Position,
        departure: Option<&Departure>,
    ) -> Result<Option<Route>, Fault> {
        retrying(async || match departure {
            Some(departure) => Box::pin(self.route_at(origin, destination, departure)).await,
            None => self.route_now(origin, destination).await,
        })
        .await
    }

    async fn route_now(self, origin: Position, destination: Position) -> Result<Option<Route>, Fault> {
        let mut rows = RowSearch::<Millis>::new(self, [&[origin], &[destination]]).await?;
        let home = usize::from(rows.parts[0].shard != self.map.shard_of(origin));
        let unpack = async |(shard, entry, goal): Section| {
            let seeds = Vec::from_iter(entry.map(|vertex| (vertex, Millis::ZERO)));
            let start = SearchStart { origin: entry.is_none().then_some(origin), seeds, bound: Millis::MAX };
            self.call(shard, UnpackRoute { start, goal, direction: Direction::From, departure: None }).await
        };
        loop {
            let mut eta = Millis::NEVER;
            let shards = rows.fill((home, 0), std::slice::from_mut(&mut eta));
            let sections = match eta.is_finite() {
                true => sections(&rows, home, (destination, eta)).ok_or(Fault::SearchTooOld)?,
                false => Vec::new(),
            };
            let (has_held, unpacked) =
                join(rows.view.confirm(shards), try_join_all(sections.into_iter().rev().map(unpack))).await;
            if has_held? {
                // The traffic at the ends may have changed since the first round, so the time is that of the roads.
                let (sections, is_found) = (unpacked?, eta.is_finite());
                let eta = sections.iter().fold(Millis::ZERO, |sum, section| sum + section.time);
                let legs = sections.into_iter().flat_map(|section| section.legs).collect();
                return Ok(is_found.then_some(Route { origin, eta, legs }));
            }
        }
    }
}

/// From the last to the first.
fn sections(rows: &RowSearch<'_, Millis>, home: usize, (destination, eta): (Position, Millis)) -> Option<Vec<Section>> {
    let (first, last, end) =
        (&rows.parts[home], &rows.parts[rows.parts.len() - 1 - home], UnpackGoal::End(destination));
    if first.ways.cells.weights(0) == [eta] {
        return Some(vec![(first.shard, None, end)]);
    }
    let seed =
        rows.search.seeds(last.shard).find(|seed| seed.weight + last.ways.entries.weights(seed.column)[0] == eta)?;
    let path = rows.search.backtrace(&rows.view.snapshot, first.ways.exits.weights(0), (last.shard, seed))?;
    let before = path.iter().map(|&(shard, entry, exit)| (shard, entry, UnpackGoal::Border(exit)));
    Some([(last.shard, Some(path.first()?.2), end)].into_iter().chain(before).collect())
}
