//! Finds the fastest route across shards: first its time, border by border, and then its roads, from the destination
//! back to the origin.

use super::Driver;
use super::frontier::Frontier;
use crate::location::Position;
use crate::map::{Leg, Map};
use crate::message::{Call, Fault, Goal, Reach, Request, Response, Trace};
use crate::units::{Millis, ShardId};

#[derive(Debug)]
pub struct Route {
    pub eta: Millis,
    pub legs: Vec<Leg>,
}

#[derive(Debug)]
enum Stage {
    Timing,
    /// Only seeds from before that reply may begin the way. It falls at each step, so a cycle of zero weights
    /// cannot hold the trace.
    Tracing {
        shard: ShardId,
        goal: Goal,
        before_reply: usize,
    },
    Done,
}

#[derive(Debug)]
pub struct RouteDriver {
    destination: Position,
    last_shard: ShardId,
    frontier: Frontier,
    stage: Stage,
    route: Route,
}

impl RouteDriver {
    pub fn new(map: &Map, origin: Position, destination: Position) -> Self {
        Self {
            destination,
            last_shard: map.shard_of(destination),
            frontier: Frontier::new(origin, map.shard_of(origin)),
            stage: Stage::Timing,
            route: Route { eta: Millis::NEVER, legs: Vec::new() },
        }
    }
}

impl Driver for RouteDriver {
    /// `None` if there is no way.
    type Outcome = Option<Route>;

    fn next(&mut self) -> Option<(ShardId, Request)> {
        let bound = self.route.eta.min(Millis::LONGEST);
        if let Stage::Timing = self.stage {
            if let Some((shard, start)) = self.frontier.next(bound) {
                let destination = (shard == self.last_shard).then_some(self.destination);
                return Some((shard, Reach { start, destination }.into()));
            }
            if self.route.eta.is_finite() {
                let goal = Goal::Destination(self.destination);
                self.stage = Stage::Tracing { shard: self.last_shard, goal, before_reply: usize::MAX };
            }
        }
        let Stage::Tracing { shard, goal, before_reply } = self.stage else { return None };
        Some((shard, Trace { start: self.frontier.start(shard, bound, before_reply), goal }.into()))
    }

    fn absorb(&mut self, shard: ShardId, response: Response) -> Result<(), Fault> {
        if let Stage::Timing = self.stage {
            let reached = Reach::unwrap(response)?;
            self.route.eta = self.route.eta.min(reached.time);
            self.frontier.absorb(shard, &reached.crossings);
            return Ok(());
        }
        let traced = Trace::unwrap(response)?;
        self.route.legs.splice(..0, traced.legs);
        let seed = self.frontier.seeds(shard).iter().find(|seed| Some(seed.vertex) == traced.seed);
        self.stage = seed.map_or(Stage::Done, |seed| Stage::Tracing {
            shard: seed.giver,
            goal: Goal::Border(seed.vertex),
            before_reply: seed.reply,
        });
        Ok(())
    }

    fn finish(self) -> Option<Route> {
        self.route.eta.is_finite().then_some(self.route)
    }
}
