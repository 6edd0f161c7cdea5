//! Drives that leave at a departure time: from several places to one, each by an A* that lower bounds steer.

use nearway_map::{Departure, Direction, Millis, Position, Route};

use super::Driver;
use super::border_tree::BorderTree;
use super::frontier::Frontier;
use crate::message::{Fault, Forecast, ForecastTimes, Slowdown, TimeVehicles};

/// Kept small, since a shard answers no other long search while it times the drives of one message.
pub(super) const DRIVES_PER_MESSAGE: usize = 16;

/// The search from one place to the destination.
pub(super) struct Drive {
    origin: Position,
    frontier: Frontier,
    delay: Millis,
    lower_bound: Millis,
    /// The bound so far. It starts tight and grows, since a shard without the destination searches as far as it may.
    allowance: Millis,
    /// Beyond the bound, this is only some time that is no earlier.
    pub arrival: Millis,
    /// The vertices that its searches have taken.
    settled: usize,
}

impl Drive {
    /// The lower bound includes the delay.
    pub fn new(
        driver: Driver<'_>,
        (origin, delay): (Position, Millis),
        lower_bound: Millis,
        slowdown: Slowdown,
    ) -> Self {
        let mut frontier = Frontier::new(origin, driver.map.shard_of(origin));
        frontier.keeps_former_seeds = true;
        let allowance = slowdown.generous(lower_bound);
        Self { origin, frontier, delay, lower_bound, allowance, arrival: Millis::NEVER, settled: 0 }
    }

    fn within(&self) -> Millis {
        self.arrival.min(self.allowance)
    }

    /// Whether it has searched much, and far beyond its lower bound, to no end. That is the sign of a closure or a jam.
    fn is_held_up(&self, driver: Driver<'_>) -> bool {
        let is_late = self.allowance.0 / 2 > self.lower_bound.0 && self.arrival > self.allowance;
        is_late && self.settled > driver.map.junctions().len() / driver.map.shard_count() / 2
    }

    /// Doubles what it may take beyond its lower bound, if it has found no way so far. Returns whether it did.
    fn widen(&mut self, bound: Millis) -> bool {
        let is_short = self.arrival > self.allowance && self.allowance < bound;
        if is_short {
            let excess = self.allowance.0.saturating_sub(self.lower_bound.0).max(self.lower_bound.0 / 16).max(1000);
            self.allowance = (self.allowance + Millis(excess)).min(self.arrival).min(bound);
        }
        is_short
    }
}

/// The search backwards from the destination whose lower bounds steer the drives.
pub(super) enum Guide<'a> {
    /// Each drive is a plain Dijkstra.
    None,
    /// It is complete as far as the drives' bound.
    Finished(&'a Frontier),
    Growing(&'a mut BorderTree),
}

/// What the drives to one destination have in common.
pub(super) struct Drives<'a> {
    driver: Driver<'a>,
    destination: Position,
    /// Its times are those of the guide.
    forecast: &'a Forecast,
    guide: Guide<'a>,
    pub messages: usize,
    /// Whether some drive has been held up.
    is_obstructed: bool,
}

impl<'a> Drives<'a> {
    pub fn new(driver: Driver<'a>, destination: Position, forecast: &'a Forecast, guide: Guide<'a>) -> Self {
        Self { driver, destination, forecast, guide, messages: 0, is_obstructed: false }
    }

    /// The least times know no closures and no jams, so a drive to a place behind one would search the whole map. This
    /// gives it a bound from a search backwards that does know them, and ends it if that is too late.
    async fn raise_bounds(&mut self, drives: &mut [Drive], bound: Millis) -> Result<(), Fault> {
        let open: Vec<_> = drives.iter_mut().filter(|drive| drive.arrival > drive.allowance).collect();
        let (origins, mut bounds): (Vec<_>, Vec<_>) = open.iter().map(|drive| (drive.origin, Millis::NEVER)).unzip();
        let start = (self.destination, Direction::To, bound.min(Millis::MAX));
        self.driver.timed_row(start, &origins, &self.forecast.departure, &mut bounds).await?;
        for (drive, least) in open.into_iter().zip(bounds) {
            drive.lower_bound = drive.lower_bound.max(least + drive.delay);
            drive.allowance = drive.allowance.max(drive.lower_bound).min(bound);
            if drive.lower_bound > bound {
                drive.frontier = Frontier::default();
            }
        }
        Ok(())
    }

    /// Finds each arrival that is within the bound. All drives share each message to a shard.
    pub async fn run(&mut self, drives: &mut [Drive], bound: Millis) -> Result<(), Fault> {
        drives.iter_mut().for_each(|drive| drive.allowance = drive.allowance.min(bound));
        let mut may_raise = self.forecast.times == ForecastTimes::Least;
        loop {
            if may_raise && self.is_obstructed {
                may_raise = false;
                Box::pin(self.raise_bounds(drives, bound)).await?;
            }
            let Some(shard) = drives.iter().find_map(|drive| drive.frontier.wanted(drive.within())) else {
                self.is_obstructed |= drives.iter().any(|it| it.allowance < bound && it.is_held_up(self.driver));
                match drives.iter_mut().map(|drive| drive.widen(bound)).filter(|&has_grown| has_grown).count() {
                    0 => return Ok(()),
                    _ => continue,
                }
            };
            let is_here = |drive: &&mut Drive| drive.frontier.wanted(drive.within()) == Some(shard);
            let mut here: Vec<&mut Drive> = drives.iter_mut().filter(is_here).collect();
            let farthest = here.iter().map(|drive| drive.within()).fold(Millis::ZERO, Millis::max);
            if let Guide::Growing(tree) = &mut self.guide {
                tree.grow(self.driver, farthest).await?;
            }
            let request = TimeVehicles {
                forecast: self.forecast.clone(),
                guide: match &self.guide {
                    Guide::None => None,
                    Guide::Finished(frontier) => Some(frontier.start(shard, farthest)),
                    Guide::Growing(tree) => Some(tree.start(shard, farthest)),
                },
                destination: Some(self.destination).filter(|&end| self.driver.map.shard_of(end) == shard),
                drives: here.iter_mut().map(|drive| (drive.frontier.ask(shard, drive.within()), drive.delay)).collect(),
            };
            self.messages += 1;
            for (drive, reached) in here.into_iter().zip(self.driver.call(shard, request).await?) {
                drive.arrival = drive.arrival.min(reached.time);
                drive.settled += reached.settled as usize;
                drive.frontier.absorb(shard, &reached.crossings);
            }
        }
    }
}

impl Driver<'_> {
    /// The drive from each origin, all of which are exact within the bound, and the number of messages.
    pub(super) async fn drives_to(
        self,
        (origins, destination): (&[Position], Position),
        departure: &Departure,
        bound: Millis,
    ) -> Result<(Vec<Drive>, usize), Fault> {
        let (mut tree, mut all) = (BorderTree::of_bounds(self.map, destination, departure), Vec::new());
        for &origin in origins {
            let lower_bound = tree.time(self, origin, bound).await?;
            all.push(Drive::new(self, (origin, Millis::ZERO), lower_bound, tree.slowdown));
        }
        let forecast = &Forecast { departure: departure.clone(), times: ForecastTimes::Least };
        let mut drives = Drives::new(self, destination, forecast, Guide::Growing(&mut tree));
        let runs = all.split_mut(|drive| !drive.lower_bound.is_finite());
        for some in runs.flat_map(|run| run.chunks_mut(DRIVES_PER_MESSAGE)) {
            drives.run(some, bound).await?;
        }
        Ok((all, drives.messages + tree.frontier.replies()))
    }

    pub(super) async fn route_at(
        self,
        origin: Position,
        destination: Position,
        departure: &Departure,
    ) -> Result<Option<Route>, Fault> {
        let (drives, _) = self.drives_to((&[origin], destination), departure, Millis::MAX).await?;
        let Some(Drive { frontier, arrival, .. }) = drives.first().filter(|drive| drive.arrival.is_finite()) else {
            return Ok(None);
        };
        let legs = self.unpack(frontier, (destination, *arrival), Direction::From, Some(departure)).await?;
        Ok(Some(Route { origin, eta: *arrival, legs }))
    }
}
