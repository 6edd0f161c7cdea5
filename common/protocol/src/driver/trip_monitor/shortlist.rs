//! The best objects along a route, with some to spare.
//!
//! While the driver keeps to the route no detour falls, and an object's stays as it is until the driver passes its
//! *entrance*: the point where the way to it leaves the route. Only then is that one object timed again, and only if it
//! could be in the answer. The list is searched anew when too few are left that beat all that are not on it.

use nearway_map::{Direction, Leg, Millis, Name, Position, Timestamp};

use super::progress::{Progress, ends_on};
use crate::driver::along::{ROUNDING, shard_of};
use crate::driver::border_tree::BorderTree;
use crate::driver::frontier::Frontier;
use crate::driver::{Driver, Nearest, Trip};
use crate::message::{EntranceSearch, Fault, Hit, Object, Query, Rank, RoutePoint};

#[derive(Debug)]
struct Candidate {
    hit: Hit,
    /// Where the driver was when it was timed.
    timed_from: Position,
    /// `None` until it is timed alone, or if the way to it leaves the route at once.
    entrance: Option<RoutePoint>,
}

/// The best `2k + 1` objects along a route.
#[derive(Debug)]
pub struct Shortlist {
    trip: Trip,
    candidates: Vec<Candidate>,
    /// All objects that were left out come after this.
    horizon: Option<(Millis, Name)>,
    /// What the search said, apart from its hits.
    search: Nearest,
}

impl Shortlist {
    pub async fn search(
        driver: Driver<'_>,
        trip: &Trip,
        progress: &Progress,
        tree: &mut BorderTree,
    ) -> Result<Self, Fault> {
        let query = Query { k: 2 * trip.query.k + 1, ..trip.query.clone() };
        let wider = Trip { query, max_detour: trip.max_detour + slack(trip.rank), ..trip.clone() };
        let mut search = driver.rank(&wider, &progress.route(), tree).await?;
        let horizon = search.hits.get(wider.query.k - 1).map(|last| (last.eta, last.object.id.clone()));
        let candidates =
            search.hits.drain(..).map(|hit| Candidate { hit, timed_from: trip.origin, entrance: None }).collect();
        Ok(Self { trip: trip.clone(), candidates, horizon, search })
    }

    pub fn serves(&self, Trip { query, rank, max_detour, .. }: &Trip) -> bool {
        let terms = |it: &Query| (it.collection, it.method, it.k, it.include_claimed, it.filter.clone());
        (terms(query), *rank, *max_detour) == (terms(&self.trip.query), self.trip.rank, self.trip.max_detour)
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        self.search.expires_at
    }

    pub fn best(&self) -> Nearest {
        let hits = self.candidates.iter().take(self.trip.query.k).map(|candidate| candidate.hit.clone());
        let hits = hits.filter(|hit| hit.eta <= self.trip.max_detour).collect();
        Nearest { hits, method: self.search.method, shards: self.search.shards, ..Nearest::default() }
    }

    /// The answer after the driver has advanced. `None` if the list has too few candidates left to tell.
    pub async fn follow(
        &mut self,
        driver: Driver<'_>,
        progress: &Progress,
        tree: &mut BorderTree,
    ) -> Result<Option<Nearest>, Fault> {
        let Trip { query: Query { k, .. }, rank, max_detour, origin, .. } = self.trip;
        let slack = if origin == progress.origin { Millis::ZERO } else { slack(rank) };
        let is_stale = |it: &Candidate| {
            it.timed_from != progress.origin
                && it.entrance.is_none_or(|at| progress.has_passed(at, it.hit.object.position))
        };
        loop {
            let last = self.candidates.get(k - 1).map(|last| (last.hit.eta + slack, last.hit.object.id.clone()));
            if self.horizon.is_some() && (last.is_none() || last > self.horizon) {
                return Ok(None);
            }
            let matters =
                |it: &Candidate| last.as_ref().is_none_or(|(eta, id)| (it.hit.eta, &it.hit.object.id) <= (*eta, id));
            let Some(place) = self.candidates.iter().take_while(|it| matters(it)).position(is_stale) else {
                return Ok(Some(self.best()));
            };
            let Hit { object, .. } = self.candidates.remove(place).hit;
            let bound = self.horizon.as_ref().map_or(max_detour + slack, |(eta, _)| *eta).min(Millis::MAX);
            let (time, entrance) = match rank {
                Rank::Added => time_added(driver, &object, progress, tree).await?,
                Rank::Offroute => time_offroute(driver, &object, progress, bound).await?,
            };
            let eta = time + object.delay();
            if eta <= bound {
                let place = self.candidates.partition_point(|it| (it.hit.eta, &it.hit.object.id) < (eta, &object.id));
                self.candidates
                    .insert(place, Candidate { hit: Hit { eta, object }, timed_from: progress.origin, entrance });
            }
        }
    }
}

/// By how much rounding may still lower a detour as the driver advances.
fn slack(rank: Rank) -> Millis {
    if rank == Rank::Added { ROUNDING } else { Millis::ZERO }
}

async fn time_added(
    driver: Driver<'_>,
    object: &Object,
    progress: &Progress,
    tree: &mut BorderTree,
) -> Result<(Millis, Option<RoutePoint>), Fault> {
    let there = BorderTree::new(driver.map, object.position, Direction::To).route(driver, progress.origin).await?;
    let onward = tree.time(driver, object.position, Millis::MAX).await?;
    let Some(there) = there.filter(|_| onward.is_finite()) else { return Ok((Millis::NEVER, None)) };
    // A leg from which either way may end is rounded by where the driver is on it, so it counts for none.
    let is_shared = |&((_, own), leg): &((u32, Leg), &Leg)| {
        own == *leg && ![object.position, tree.root].into_iter().any(|end| ends_on(driver.map, end, own))
    };
    let entrance =
        progress.ahead().zip(&there.legs).take_while(is_shared).last().map(|((number, leg), _)| (number, leg.to));
    Ok((Millis((there.eta.0 + onward.0).saturating_sub(progress.eta.0)).min(Millis::NEVER), entrance))
}

/// The paper's verification: a search from the object back to the route.
async fn time_offroute(
    driver: Driver<'_>,
    object: &Object,
    progress: &Progress,
    bound: Millis,
) -> Result<(Millis, Option<RoutePoint>), Fault> {
    let map = driver.map;
    let mut best = (Millis::NEVER, None);
    let step = async |shard, start| {
        let origin = Some(progress.origin).filter(|&origin| map.shard_of(origin) == shard);
        let legs = progress.ahead().filter(|(_, leg)| shard_of(map, leg) == shard).collect();
        let found = driver.call(shard, EntranceSearch { start, origin, legs }).await?;
        if found.time < best.0 || (found.time == best.0 && found.entrance > best.1) {
            best = (found.time, found.entrance);
        }
        Ok((found.crossings, best.0.min(bound)))
    };
    Frontier::new(object.position, map.shard_of(object.position)).expand(bound, step).await?;
    Ok(best)
}
