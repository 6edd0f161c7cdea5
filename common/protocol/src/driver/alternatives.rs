//! Searches from a place that may be on any of a few roads. For each trip the road with the least time plus charge
//! wins, and the trip's time is that without the charge. Of equal roads the first wins.

use nearway_map::{Departure, Millis, Name, Position};
use rustc_hash::FxHashMap;

use super::{Driver, Nearest};
use crate::message::{Fault, Hit, Query};

/// A position, and its charge.
pub type Alternative = (Position, Millis);

const GROWTH: usize = 3;

/// An object, by the best of the roads whose lists have it.
struct Merged {
    hit: Hit,
    road: usize,
    /// One bit for each of those roads.
    listed_by: u32,
}

impl Driver<'_> {
    /// [`Driver::nearest_at`] with a departure, and else [`Driver::nearest`].
    pub async fn nearest_by_clock(
        self,
        query: &Query,
        (origin, max_eta): (Position, Millis),
        departure: Option<&Departure>,
    ) -> Result<Nearest, Fault> {
        match departure {
            // Boxed, so that the future of a plain query stays small.
            Some(departure) => Box::pin(self.nearest_at(query, origin, max_eta, departure)).await,
            None => self.nearest(query, origin, max_eta).await,
        }
    }

    /// The `k` nearest objects, and for each the position that has won.
    pub async fn nearest_to_any(
        self,
        query: &Query,
        (roads, max_eta): (&[Alternative], Millis),
        departure: Option<&Departure>,
    ) -> Result<(Nearest, Vec<Position>), Fault> {
        let bound = (max_eta + roads.iter().map(|road| road.1).max().unwrap_or_default()).min(Millis::MAX);
        let (mut wider, mut all) = (Query { k: 2 * query.k + 2, ..query.clone() }, None::<Nearest>);
        loop {
            // For each road, a time that no object beats which is missing from its list.
            let (mut merged, mut limits) = (FxHashMap::<Name, Merged>::default(), Vec::new());
            let charged = |eta: Millis, road: usize| (u64::from(eta.0) + u64::from(roads[road].1.0), road);
            for (road, &(origin, _)) in roads.iter().enumerate() {
                let mut found = self.nearest_by_clock(&wider, (origin, bound), departure).await?;
                limits.extend(found.hits.get(wider.k - 1).map(|last| (last.eta, road)));
                for hit in found.hits.drain(..) {
                    let new = || Merged { hit: hit.clone(), road, listed_by: 0 };
                    let old = merged.entry(hit.object.id.clone()).or_insert_with(new);
                    old.listed_by |= 1 << road;
                    if charged(hit.eta, road) < charged(old.hit.eta, old.road) {
                        (old.hit, old.road) = (hit, road);
                    }
                }
                all = Some(match all {
                    Some(all) => {
                        Nearest { messages: all.messages + found.messages, shards: all.shards.max(found.shards), ..all }
                    }
                    None => found,
                });
            }
            let mut best: Vec<Merged> = merged.into_values().collect();
            best.sort_unstable_by(|a, b| (a.hit.eta, &a.hit.object.id).cmp(&(b.hit.eta, &b.hit.object.id)));
            best.truncate(query.k.min(best.partition_point(|it| it.hit.eta <= max_eta)));
            let last = best.get(query.k - 1).map_or(max_eta, |it| it.hit.eta);
            let cannot_change = |&(limit, road): &(Millis, usize)| {
                let is_sure =
                    |it: &Merged| it.listed_by >> road & 1 == 1 || charged(it.hit.eta, it.road) < charged(limit, road);
                last < limit && best.iter().all(is_sure)
            };
            if limits.iter().all(cannot_change) {
                let (origins, hits) = best.into_iter().map(|it| (roads[it.road].0, it.hit)).unzip();
                return Ok((Nearest { hits, ..all.unwrap_or_default() }, origins));
            }
            wider.k *= GROWTH;
        }
    }

    /// The origin and the destination that win. `None` if there are several, and no way between any two.
    pub async fn best_ends(
        self,
        [origins, destinations]: [&[Alternative]; 2],
        departure: Option<&Departure>,
    ) -> Result<Option<[Position; 2]>, Fault> {
        if let ([(origin, _)], [(destination, _)]) = (origins, destinations) {
            return Ok(Some([*origin, *destination]));
        }
        let [from, to] = [origins, destinations].map(|roads| Vec::from_iter(roads.iter().map(|road| road.0)));
        let cells = self.matrix_by_clock::<Millis>([&from, &to], departure).await?;
        let best = best_pair([origins, destinations], |row, column| cells.weights(row as u32)[column]);
        Ok(best.map(|[row, column]| [from[row], to[column]]))
    }
}

/// The places in their lists of the origin and the destination that win, if there is a way between any two.
pub fn best_pair(
    [origins, destinations]: [&[Alternative]; 2],
    time: impl Fn(usize, usize) -> Millis,
) -> Option<[usize; 2]> {
    let pairs = (0..origins.len()).flat_map(|row| (0..destinations.len()).map(move |column| [row, column]));
    let charged =
        pairs.map(|[row, column]| (time(row, column) + origins[row].1 + destinations[column].1, [row, column]));
    charged.min().filter(|best| best.0.is_finite()).map(|best| best.1)
}
