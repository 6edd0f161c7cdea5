//! The checks of objects along a route, by every method and by a monitor that follows a driver from round to round.
//!
//! Of routes that are equally fast the server may choose any, so detours are checked by the one that it names. Trips run
//! between nodes, which makes its list of nodes the whole route.

use std::fmt::Display;

use anyhow::Result;
use nearway_map::{Direction, Leg, Location, Map, Millis, Position, RoadPoint, Route, Side};
use nearway_protocol::{Code, Rank};
use rand::RngExt;
use rand::seq::IndexedRandom;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::checker::Checker;
use super::compare::compare;
use super::monitors::{DRIVER_MONITOR, RETRY_DELAY, TIMEOUT};
use crate::client::{Failure, Method};
use crate::wire::Hit;

const STEPS_PER_ROUND: usize = 6;

#[derive(Clone, Copy)]
pub struct Trip {
    ends: [i64; 2],
    rank: Rank,
    k: usize,
}

#[derive(Deserialize)]
struct Reply {
    route: Option<RouteFields>,
    #[serde(default)]
    results: Vec<Detour>,
    error: Option<Failure>,
}

#[derive(Deserialize)]
struct RouteFields {
    eta: f64,
    nodes: Vec<i64>,
}

#[derive(Deserialize)]
struct Detour {
    id: String,
    detour: f64,
}

impl Trip {
    fn body(self, method: &str) -> Value {
        let [origin, destination] = self.ends.map(|node| json!({ "node": node }));
        json!({ "origin": origin, "destination": destination, "rank": self.rank, "k": self.k, "method": method })
    }
}

/// A leg for each segment. `None` if two ways share a pair of the nodes, so that the route is not certain.
fn legs(map: &Map, nodes: &[i64]) -> Result<Option<Vec<Leg>>> {
    let leg = |pair: &[i64]| {
        let sides = map.driven_between((pair[0], pair[1]))?;
        let (side, [start, end]) = (sides[0].side(), [0, 1].map(|step| RoadPoint::at(sides[0].segment() + step)));
        let (from, to) = if side == Side::Forward { (start, end) } else { (end, start) };
        Ok((sides.len() == 1).then_some(Leg { from, to, side }))
    };
    nodes.windows(2).map(leg).collect()
}

impl Checker<'_> {
    fn draw_trip(&mut self) -> Option<Trip> {
        let waypoints = self.model.map.waypoints();
        let ends = [waypoints.choose(self.rng)?.id, waypoints.choose(self.rng)?.id];
        let rank = if self.rng.random() { Rank::Added } else { Rank::Offroute };
        Some(Trip { ends, rank, k: [1, 3, 10, 100][self.rng.random_range(0..4)] })
    }

    /// Returns the route's nodes.
    fn compare_along(&mut self, request: impl Display, trip: Trip, reply: Result<Reply, Failure>) -> Result<Vec<i64>> {
        let model = &self.model;
        let locate = |end: usize| model.map.locate(&Location::Node(trip.ends[end]), 0.0);
        let (origin, destination): (Position, Position) = (locate(0)?, locate(1)?);
        let eta = model.reference.times(origin, Direction::From, &[destination])[0].ok_or(Code::NoRoute);
        let reply = reply.and_then(|reply| match reply {
            Reply { route: Some(route), results, error: None } => Ok((route, results)),
            Reply { error, .. } => Err(error.unwrap_or_else(|| Failure::new("bad_reply", "it has no route"))),
        });
        let shown = reply
            .as_ref()
            .map(|(route, _)| (route.eta, [route.nodes.first(), route.nodes.last()].map(|it| it.copied())));
        let expected = eta.map(|eta| (eta.seconds(), trip.ends.map(Some)));
        let subject = format!("the time and the ends of the route of {request}");
        compare(subject, shown.map_err(Failure::clone), &expected)?;
        let (Ok((RouteFields { nodes, .. }, results)), Ok(eta)) = (reply, eta) else { return Ok(Vec::new()) };
        if let Some(legs) = legs(model.map, &nodes)? {
            let positions: Vec<Position> = model.objects.values().map(|object| object.searched_at().0).collect();
            let ranking =
                model.rank(model.reference.detours(&Route { origin, eta, legs }, destination, trip.rank, &positions));
            let free = ranking.into_iter().filter(|(_, id)| !model.claims.contains_key(*id)).take(trip.k);
            let expected =
                free.map(|(detour, id): (Millis, &str)| Hit { id: id.into(), eta: detour.seconds() }).collect();
            let shown: Vec<Hit> = results.into_iter().map(|Detour { id, detour }| Hit { id, eta: detour }).collect();
            compare(request, Ok(shown), &Ok(expected))?;
        }
        Ok(nodes)
    }

    pub(super) async fn along(&mut self) -> Result<()> {
        let (Some(trip), path) = (self.draw_trip(), self.collection.path("along")) else { return Ok(()) };
        for method in ["auto", "expand", "bne"] {
            let reply = self.collection.client.send(Method::POST, &path, &trip.body(method)).await;
            self.compare_along(format_args!("POST {path} {}", trip.body(method)), trip, reply)?;
            self.counts.along += 1;
        }
        Ok(())
    }

    /// Checks the monitor after a round's writes. Then its driver goes on, and sometimes jumps elsewhere.
    pub(super) async fn follow_a_driver(&mut self, driver: &mut Option<Trip>) -> Result<()> {
        let (path, mut ahead, deadline) =
            (self.collection.path(format_args!("monitors/{DRIVER_MONITOR}")), Vec::new(), Instant::now() + TIMEOUT);
        while let Some(trip) = *driver {
            let reply = self.collection.client.get(&path).await;
            match self.compare_along(format_args!("GET {path}, a monitor of {}", trip.body("auto")), trip, reply) {
                Err(_) if Instant::now() < deadline => sleep(RETRY_DELAY).await,
                nodes => {
                    ahead = nodes?;
                    break;
                }
            }
        }
        for _ in 0..STEPS_PER_ROUND {
            let Some(elsewhere) = self.draw_trip() else { break };
            let trip = match (*driver, ahead.get(self.rng.random_range(1..4))) {
                (Some(trip), Some(&node)) => Trip {
                    ends: [if self.rng.random_bool(0.8) { node } else { elsewhere.ends[0] }, trip.ends[1]],
                    ..trip
                },
                _ => elsewhere,
            };
            let reply: Result<Reply, Failure> =
                self.collection.client.send(Method::PUT, &path, &trip.body("auto")).await;
            *driver = if reply.is_ok() { Some(trip) } else { *driver };
            ahead = self.compare_along(format_args!("PUT {path} {}", trip.body("auto")), trip, reply)?;
            self.counts.along += 1;
        }
        Ok(())
    }
}
