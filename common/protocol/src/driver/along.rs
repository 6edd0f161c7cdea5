//! Finds the objects with the least detour from a route, across shards.
//!
//! `offroute` is a nearest search that starts from the whole route at once. For `added`, and for the bounds of BNE, two
//! trees first give the borders their times from both ends of the route. Each shard can then rank its objects alone.

use nearway_map::{Direction, Leg, Map, Millis, Position, Route, ShardId};

use super::border_tree::BorderTree;
use super::frontier::Frontier;
use super::nearest::SearchPlan;
use super::shards::retrying;
use super::{Driver, Nearest};
use crate::error::Error;
use crate::message::{DetourSpec, Fault, Method, Query, Rank, RouteEnds};

/// The trees are first grown for detours of this much, and an eighth of the route.
const FIRST_DETOUR: Millis = Millis(30_000);
/// Parts of roads are rounded one by one, so sums of them may differ by this much.
pub(super) const ROUNDING: Millis = Millis(4);

/// A query for the objects along the route between two positions.
#[derive(Clone, Debug)]
pub struct Trip {
    /// Its direction is [`Direction::From`].
    pub query: Query,
    pub origin: Position,
    pub destination: Position,
    pub rank: Rank,
    pub max_detour: Millis,
}

/// A route, and the objects with the least detour from it.
#[derive(Debug)]
pub struct Along {
    pub route: Route,
    /// The times of its hits are detours.
    pub nearest: Nearest,
}

pub(super) fn shard_of(map: &Map, leg: &Leg) -> ShardId {
    map.shard_of(Position::Road(leg.from, None))
}

impl Driver<'_> {
    pub async fn along(self, trip: &Trip) -> Result<Along, Fault> {
        retrying(async || {
            let mut tree = BorderTree::new(self.map, trip.destination, Direction::To);
            let route = tree.route(self, trip.origin).await?.ok_or_else(Error::no_route)?;
            let nearest = self.rank(trip, &route, &mut tree).await?;
            Ok(Along { route, nearest })
        })
        .await
    }

    /// `inward` is the tree of the ways to the destination.
    pub(super) async fn rank(self, trip: &Trip, route: &Route, inward: &mut BorderTree) -> Result<Nearest, Fault> {
        let most = trip.max_detour.min(Millis::MAX);
        if trip.rank == Rank::Offroute && trip.query.method != Method::Bne {
            return self.rank_offroute(trip, route, most, None).await;
        }
        let without_heading =
            if let Position::Road(point, _) = inward.root { Position::Road(point, None) } else { inward.root };
        let (mut near, mut from_destination) =
            [trip.origin, without_heading].map(|at| BorderTree::new(self.map, at, Direction::From)).into();
        let far = if trip.rank == Rank::Added { inward } else { &mut from_destination };
        let (beyond, mut detour) = (route.eta + ROUNDING, (FIRST_DETOUR + Millis(route.eta.0 / 8)).min(most));
        loop {
            near.grow(self, beyond + detour).await?;
            far.grow(self, beyond + detour).await?;
            let known = near.frontier.known_below().min(far.frontier.known_below());
            let spare = Millis(known.0.saturating_sub(beyond.0 + 1));
            let bound = if known.is_finite() { spare.max(detour).min(most) } else { most };
            let ends = |shard| {
                let [near, far] = [&near, &*far].map(|tree| tree.start(shard, beyond + bound));
                RouteEnds { near, far, route_time: route.eta }
            };
            let nearest = match trip.rank {
                Rank::Added => self.rank_added(trip, route, bound, [&near, far], &ends).await?,
                Rank::Offroute => self.rank_offroute(trip, route, bound, Some(&ends)).await?,
            };
            if nearest.hits.len() == trip.query.k || bound == most {
                let messages = nearest.messages + near.frontier.replies() + far.frontier.replies();
                return Ok(Nearest { messages, ..nearest });
            }
            detour = Millis(bound.0.saturating_mul(4)).min(most);
        }
    }

    async fn rank_added(
        self,
        trip: &Trip,
        route: &Route,
        bound: Millis,
        [near, far]: [&BorderTree; 2],
        ends: &dyn Fn(ShardId) -> RouteEnds,
    ) -> Result<Nearest, Fault> {
        let frontier = &|| {
            let mut frontier = Frontier::default();
            for shard in near.frontier.shards().filter(|&shard| far.frontier.nearest(shard).is_finite()) {
                let least = near.frontier.nearest(shard).0 + far.frontier.nearest(shard).0;
                frontier.visit(shard, Millis(least.saturating_sub(route.eta.0)));
            }
            frontier
        };
        let has_headings = [trip.origin, trip.destination].iter().any(|end| matches!(end, Position::Road(_, Some(_))));
        let spec = |shard| DetourSpec::Added { ends: ends(shard), has_headings };
        Ok(self.gather(&SearchPlan { query: &trip.query, bound, frontier, detour: Some(&spec) }).await?.0)
    }

    async fn rank_offroute(
        self,
        trip: &Trip,
        route: &Route,
        bound: Millis,
        ends: Option<&dyn Fn(ShardId) -> RouteEnds>,
    ) -> Result<Nearest, Fault> {
        let runs = route.legs.chunk_by(|a, b| shard_of(self.map, a) == shard_of(self.map, b));
        let runs: Vec<_> = runs.map(|run| (shard_of(self.map, &run[0]), run)).collect();
        let frontier = &|| {
            let mut frontier = Frontier::new(route.origin, self.map.shard_of(route.origin));
            runs.iter().for_each(|&(shard, _)| frontier.visit(shard, Millis::ZERO));
            frontier
        };
        let spec = |shard| DetourSpec::Offroute {
            legs: runs.iter().filter(|run| run.0 == shard).flat_map(|run| run.1).copied().collect(),
            ends: ends.map(|ends| ends(shard)),
        };
        Ok(self.gather(&SearchPlan { query: &trip.query, bound, frontier, detour: Some(&spec) }).await?.0)
    }
}
