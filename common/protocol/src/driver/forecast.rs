//! Finds the `k` nearest objects for a departure time: candidates in the order of a lower bound, each timed exactly.
//!
//! It begins with the least time that each road ever takes, for which the shards have matrices. That tells how far the
//! search must go, and gives the candidates where those bounds are tight or the objects far. Otherwise:
//!
//! - A search from the query is exact by itself, but for objects with a delay, whose trips start later.
//! - Vehicles all start at once from different places, so no one search times them. Their bounds come from a search
//!   backwards, by the least time that each road takes until a horizon, and that search then steers each one's A*.

use std::sync::Arc;

use nearway_map::{Departure, Direction, Millis, Name, Position};

use super::drives::{DRIVES_PER_MESSAGE, Drive, Drives, Guide};
use super::frontier::Frontier;
use super::{Driver, Nearest};
use crate::message::{Fault, Forecast, ForecastTimes, Hit, Method, Query, Slowdown};

/// A search of all roads round the query may cover shards with about this many junctions. Beyond that, an A* for each
/// candidate costs less.
const MAX_JUNCTIONS: usize = 400_000;
/// Such a search widens by a quarter this often, and then loses its limit.
const MAX_WIDENINGS: usize = 4;
/// Up to this, the least times steer the vehicles well enough.
const TIGHT: Slowdown = Slowdown(1100);
/// About how much longer a trip takes than its bound for a horizon.
const WITHIN_HORIZON: Slowdown = Slowdown(1080);
const MIN_RADIUS: Millis = Millis(1000);

/// One search for candidates.
#[derive(Clone, Copy)]
struct Attempt {
    times: ForecastTimes,
    count: usize,
    radius: Millis,
    widenings: usize,
}

struct ForecastSearch<'a> {
    driver: Driver<'a>,
    query: &'a Query,
    origin: Position,
    max_eta: Millis,
    departure: &'a Departure,
    messages: usize,
}

impl Driver<'_> {
    pub async fn nearest_at(
        self,
        query: &Query,
        origin: Position,
        max_eta: Millis,
        departure: &Departure,
    ) -> Result<Nearest, Fault> {
        let max_eta = max_eta.min(Millis::MAX);
        ForecastSearch { driver: self, query, origin, max_eta, departure, messages: 0 }.run().await
    }
}

fn keep_best(hits: &mut Vec<Hit>, k: usize) {
    hits.sort_by(|a, b| (a.eta, &a.object.id).cmp(&(b.eta, &b.object.id)));
    hits.truncate(k);
}

impl ForecastSearch<'_> {
    async fn run(&mut self) -> Result<Nearest, Fault> {
        let (k, is_outward, is_auto) =
            (self.query.k, self.query.direction == Direction::From, self.query.method == Method::Auto);
        let spare = k + k / 4 + 2;
        let mut attempt = Attempt {
            times: ForecastTimes::Least,
            count: if is_outward { k } else { spare },
            radius: self.max_eta,
            widenings: 0,
        };
        let mut found = self.candidates(attempt).await?;
        let ((Nearest { hits, slowdown, .. }, frontier), map) = (&found, self.driver.map);
        // If there are fewer than `k`, the search can end when it has found these.
        let all = (hits.len() < k).then(|| Vec::from_iter(hits.iter().map(|hit| hit.object.id.clone())));
        let farthest = hits.last().map_or(Millis::ZERO, |last| last.eta);
        let shards = frontier.shards().filter(|&shard| frontier.nearest(shard) <= farthest).count();
        let is_small = shards <= 2 || shards * map.junctions().len() / map.shard_count() <= MAX_JUNCTIONS;
        if !is_auto || !hits.is_empty() && is_small && (is_outward || *slowdown > TIGHT) {
            attempt = self.within(attempt, slowdown.generous(farthest).max(MIN_RADIUS));
            found = self.candidates(attempt).await?;
        }
        loop {
            let (mut nearest, frontier) = found;
            // No object that is missing from the list can come before this.
            let last = nearest.hits.get(attempt.count - 1).map(|hit| (hit.eta, hit.object.id.clone()));
            let bound = last.as_ref().map_or(attempt.radius, |last| last.0);
            match is_outward {
                true => self.time_places(&mut nearest.hits, attempt.times, bound).await?,
                false => nearest.hits = self.time_vehicles(&nearest, (attempt.times, &frontier), bound).await?,
            }
            let is_sure = |hit: &Hit| last.as_ref().is_none_or(|(eta, id)| (hit.eta, &hit.object.id) <= (*eta, id));
            nearest.hits.retain(|hit| hit.eta <= bound && is_sure(hit));
            keep_best(&mut nearest.hits, k);
            let has = |id: &Name| nearest.hits.iter().any(|hit| hit.object.id == *id);
            let is_complete = last.is_none() && attempt.radius == self.max_eta;
            if nearest.hits.len() == k || is_complete || all.as_ref().is_some_and(|all| all.iter().all(has)) {
                return Ok(Nearest { messages: self.messages, ..nearest });
            }
            attempt = match last {
                // So many candidates fail only behind a closure or a jam, which the least times do not know.
                Some(_) if attempt.times == ForecastTimes::Least && attempt.count >= 4 * spare && all.is_none() => {
                    self.within(attempt, bound.max(MIN_RADIUS))
                }
                Some(_) => Attempt { count: 2 * attempt.count, ..attempt },
                None if attempt.widenings == MAX_WIDENINGS && is_auto && all.is_some() => {
                    Attempt { times: ForecastTimes::Least, radius: self.max_eta, ..attempt }
                }
                None => self.within(
                    Attempt { widenings: attempt.widenings + 1, ..attempt },
                    attempt.radius + Millis(attempt.radius.0 / 4),
                ),
            };
            found = self.candidates(attempt).await?;
        }
    }

    /// The attempt that searches the roads as far as a radius.
    fn within(&self, Attempt { times, count, widenings, .. }: Attempt, radius: Millis) -> Attempt {
        let radius = if widenings > MAX_WIDENINGS { self.max_eta } else { radius.min(self.max_eta) };
        let times = match times {
            _ if self.query.direction == Direction::From => ForecastTimes::Exact,
            // The shards can go on with their searches while the horizon stays.
            ForecastTimes::Until(horizon) if radius <= horizon => times,
            _ => ForecastTimes::Until((radius + Millis(radius.0 / 3)).min(Millis::MAX)),
        };
        Attempt { times, count, radius, widenings }
    }

    async fn candidates(
        &mut self,
        Attempt { times, count, radius, .. }: Attempt,
    ) -> Result<(Nearest, Frontier), Fault> {
        let forecast = Some(Arc::new(Forecast { departure: self.departure.clone(), times }));
        let query = Query { k: count, forecast, ..self.query.clone() };
        let found = self.driver.nearest_with_frontier(&query, self.origin, radius).await?;
        self.messages += found.0.messages;
        Ok(found)
    }

    async fn time_places(&mut self, hits: &mut [Hit], times: ForecastTimes, bound: Millis) -> Result<(), Fault> {
        let is_inexact = |hit: &&mut Hit| times != ForecastTimes::Exact || hit.object.delay() > Millis::ZERO;
        for Hit { eta, object } in hits.iter_mut().filter(is_inexact) {
            let (ends, departure) = ((&[self.origin][..], object.position), self.departure.later(object.delay()));
            let (drives, messages) = self.driver.drives_to(ends, &departure, bound).await?;
            (*eta, self.messages) = (object.delay() + drives[0].arrival, self.messages + messages);
        }
        Ok(())
    }

    /// The best `k` of those that arrive within the bound.
    async fn time_vehicles(
        &mut self,
        Nearest { hits, slowdown, .. }: &Nearest,
        (times, frontier): (ForecastTimes, &Frontier),
        mut bound: Millis,
    ) -> Result<Vec<Hit>, Fault> {
        let (driver, k, forecast) = (self.driver, self.query.k, &Forecast { departure: self.departure.clone(), times });
        let guide = if self.query.method == Method::Expand { Guide::None } else { Guide::Finished(frontier) };
        let mut drives = Drives::new(driver, self.origin, forecast, guide);
        let slowdown = if times == ForecastTimes::Least { *slowdown } else { WITHIN_HORIZON };
        let (mut timed, mut rest) = (Vec::new(), &hits[..]);
        loop {
            let count = rest.iter().take(k.min(DRIVES_PER_MESSAGE)).take_while(|hit| hit.eta <= bound).count();
            let Some(some) = rest.split_off(..count).filter(|some| !some.is_empty()) else { break };
            let begin =
                |Hit { eta, object }: &Hit| Drive::new(driver, (object.position, object.delay()), *eta, slowdown);
            let mut own: Vec<Drive> = some.iter().map(begin).collect();
            drives.run(&mut own, bound).await?;
            let arrivals = some.iter().zip(own).filter(|(_, drive)| drive.arrival <= bound);
            timed.extend(arrivals.map(|(hit, drive)| Hit { eta: drive.arrival, object: hit.object.clone() }));
            keep_best(&mut timed, k);
            bound = timed.get(k - 1).map_or(bound, |last| last.eta);
        }
        self.messages += drives.messages;
        Ok(timed)
    }
}
