//! A shortest-path tree on the borders between shards, which can be kept. With the shards' matrices it gives the route
//! between its root and any other place, and grows only as far as that needs.

use nearway_map::{Departure, Direction, Leg, Map, Millis, Position, Route, ShardId};

use super::Driver;
use super::frontier::Frontier;
use crate::message::{Fault, RouteSearch, SearchStart, Slowdown, UnpackGoal, UnpackRoute};

#[derive(Debug)]
pub(super) struct BorderTree {
    pub root: Position,
    /// Whether its ways lead to the root, or from it.
    direction: Direction,
    /// If given, the tree has lower bounds for that departure, and not the times of now.
    departure: Option<Departure>,
    /// That of the root's shard.
    pub slowdown: Slowdown,
    pub frontier: Frontier,
}

impl BorderTree {
    pub fn new(map: &Map, root: Position, direction: Direction) -> Self {
        let mut frontier = Frontier::new(root, map.shard_of(root));
        frontier.asks_for_all_borders = true;
        Self { root, direction, departure: None, slowdown: Slowdown::default(), frontier }
    }

    /// Lower bounds of the ways to the root.
    pub fn of_bounds(map: &Map, root: Position, departure: &Departure) -> Self {
        Self { departure: Some(departure.clone()), ..Self::new(map, root, Direction::To) }
    }

    /// Grows the tree as far as `bound`, or as far as `end` if that is nearer. Returns the time of `end`.
    async fn search(&mut self, driver: Driver<'_>, end: Option<Position>, bound: Millis) -> Result<Millis, Fault> {
        let (Self { direction, departure, slowdown, frontier, .. }, mut time) = (self, Millis::NEVER);
        let step = async |shard, start| {
            let end = end.filter(|&end| driver.map.shard_of(end) == shard);
            let search = RouteSearch { start, end, direction: *direction, departure: departure.clone() };
            let reached = driver.call(shard, search).await?;
            (time, *slowdown) = (time.min(reached.time), reached.slowdown.unwrap_or(*slowdown));
            Ok((reached.crossings, time.min(bound)))
        };
        frontier.expand(bound, step).await?;
        Ok(if time <= bound { time } else { Millis::NEVER })
    }

    /// Makes the times of all borders within `radius` final.
    pub async fn grow(&mut self, driver: Driver<'_>, radius: Millis) -> Result<(), Fault> {
        self.search(driver, None, radius.min(Millis::MAX)).await.map(drop)
    }

    /// Where the tree enters a shard.
    pub fn start(&self, shard: ShardId, radius: Millis) -> SearchStart {
        self.frontier.start(shard, radius.min(Millis::MAX))
    }

    /// The time between the root and `end`; `NEVER` if there is no way within the bound.
    pub async fn time(&mut self, driver: Driver<'_>, end: Position, bound: Millis) -> Result<Millis, Fault> {
        let shard = driver.map.shard_of(end);
        if self.frontier.nearest(shard).is_finite() {
            // Its earlier replies said nothing of this end.
            self.frontier.visit(shard, Millis::ZERO);
        }
        self.search(driver, Some(end), bound).await
    }

    pub async fn route(&mut self, driver: Driver<'_>, end: Position) -> Result<Option<Route>, Fault> {
        let eta = self.time(driver, end, Millis::MAX).await?;
        if !eta.is_finite() {
            return Ok(None);
        }
        let legs = driver.unpack(&self.frontier, (end, eta), self.direction, None).await?;
        Ok(Some(Route { origin: if self.direction == Direction::From { self.root } else { end }, eta, legs }))
    }
}

impl Driver<'_> {
    /// The roads by which an expansion has reached `end`, shard by shard from there.
    pub(super) async fn unpack(
        self,
        frontier: &Frontier,
        (end, eta): (Position, Millis),
        direction: Direction,
        departure: Option<&Departure>,
    ) -> Result<Vec<Leg>, Fault> {
        // Only seeds from before a reply may begin the way to what that reply gave. The number falls at each step, so
        // a cycle of zero weights cannot make this loop endless.
        let (mut next, mut legs) = (Some((self.map.shard_of(end), UnpackGoal::End(end), usize::MAX)), Vec::new());
        while let Some((shard, goal, before_reply)) = next {
            let seeds = frontier.seeds_before(shard, before_reply);
            let start = frontier.start_from(shard, eta, &seeds);
            let traced =
                self.call(shard, UnpackRoute { start, goal, direction, departure: departure.cloned() }).await?;
            let at = if direction == Direction::From { 0 } else { legs.len() };
            legs.splice(at..at, traced.legs);
            let seed = seeds.iter().find(|seed| Some(seed.vertex) == traced.seed);
            next = seed.map(|seed| (seed.source, UnpackGoal::Border(seed.vertex), seed.reply));
        }
        Ok(legs)
    }
}
