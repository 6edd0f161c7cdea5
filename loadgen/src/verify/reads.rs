//! The checks that change nothing: nearest queries by every method, alone and in a batch, and routes.

use anyhow::Result;
use nearway_map::{Direction, Location, Millis, Point};
use nearway_protocol::Code;
use rand::seq::IteratorRandom;
use serde::Deserialize;
use serde_json::{Value, json};

use super::checker::Checker;
use super::compare::{Expected, compare};
use super::model::Object;
use super::places::Place;
use super::query::Query;
use crate::client::{Failure, Method};
use crate::collection::SNAP_RADIUS;
use crate::wire::{self, Hit, Nearest};

/// Queries in one `POST`.
pub const BATCH: u32 = 50;
/// In metres.
const ACCURACY: f64 = 40.0;
const METHODS: [&str; 5] = ["auto", "vtree", "road", "square", "expand"];

#[derive(Debug, PartialEq, Deserialize)]
struct Matrix {
    etas: Vec<Vec<Option<f64>>>,
}

#[derive(Deserialize)]
struct Answers {
    answers: Vec<Answer>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Answer {
    Found(Nearest),
    Failed { error: Failure },
}

#[derive(Debug, PartialEq, Deserialize)]
pub struct Route {
    pub eta: f64,
}

impl Checker<'_> {
    pub(super) async fn nearest(&mut self, count: u32) -> Result<()> {
        let draw = |_| Query::nearest(&self.model, self.places.draw(self.rng), self.rng);
        let queries: Vec<Query> = (0..count).map(draw).collect();
        let is_moved = |query: &&Query| self.model.snap_query(query.place) != query.place.position;
        self.counts.off_closed_roads += queries.iter().filter(is_moved).count();
        let path = self.collection.path("nearest");
        for (query, method) in queries.iter().flat_map(|query| METHODS.map(|method| (query, method))) {
            let mut fields = query.fields.clone();
            fields["method"] = method.into();
            let answer = self.collection.nearest(&fields).await.map(|nearest| nearest.results);
            self.compare_nearest(format!("GET {path}?{}", wire::parameters(&fields)), answer, &query.expected)?;
        }

        let body = json!({ "queries": queries.iter().map(|query| &query.fields).collect::<Vec<_>>() });
        let reply: Result<Answers, Failure> = self.collection.client.send(Method::POST, &path, &body).await;
        let length = reply.as_ref().map(|reply| reply.answers.len()).map_err(Failure::clone);
        compare(format_args!("the number of answers to POST {path} {body}"), length, &Ok(queries.len()))?;
        for (query, answer) in queries.iter().zip(reply?.answers) {
            let answer = match answer {
                Answer::Found(nearest) => Ok(nearest.results),
                Answer::Failed { error } => Err(error),
            };
            let request = format!("{} among the queries of POST {path}", query.fields);
            self.compare_nearest(request, answer, &query.expected)?;
        }
        Ok(())
    }

    fn compare_nearest(
        &mut self,
        request: String,
        answer: Result<Vec<Hit>, Failure>,
        expected: &Expected<Vec<Hit>>,
    ) -> Result<()> {
        self.counts.nearest += 1;
        self.counts.results += expected.as_ref().map_or(0, Vec::len);
        self.compare(request, answer, expected)
    }

    pub(super) async fn route(&mut self) -> Result<()> {
        let [origin, destination] = [(); 2].map(|()| self.places.draw(self.rng));
        let [start, end] = Location::trip_ends([origin.location, destination.location]);
        let (start, end) = (Place { location: start, ..origin }, Place { location: end, ..destination });
        let expected = self.model.snap_query(start).and_then(|from| {
            let time = self.model.reference.times(from, Direction::From, &[self.model.snap_query(end)?])[0];
            Ok(Route { eta: time.ok_or(Code::NoRoute)?.seconds() })
        });
        let body =
            json!({ "origin": wire::fields(origin.location), "destination": wire::fields(destination.location) });
        let answer = self.collection.client.send(Method::POST, "/v1/route", &body).await;
        self.counts.routes += 1;
        self.compare(format_args!("POST /v1/route {body}"), answer, &expected)
    }

    /// A route from one object by way of others, none of which is moved off a closed road.
    pub(super) async fn route_by_objects(&mut self) -> Result<()> {
        let objects = self.model.objects.iter().sample(self.rng, 4);
        let Some((last, (first, via))) =
            objects.split_last().and_then(|(last, rest)| Some((last, rest.split_first()?)))
        else {
            return Ok(());
        };
        let leg = |pair: &[(_, &Object)]| {
            self.model.reference.times(pair[0].1.position, Direction::From, &[pair[1].1.position])[0]
        };
        let total = objects.windows(2).try_fold(Millis::ZERO, |sum, pair| Some(sum + leg(pair)?));
        let waypoint = |(id, _): &(&String, _)| json!({ "collection": self.collection.name(), "id": id });
        let via = Value::from_iter(via.iter().map(waypoint));
        let body = json!({ "origin": waypoint(first), "via": via, "destination": waypoint(last) });
        let answer = self.collection.client.send(Method::POST, "/v1/route", &body).await;
        self.counts.routes += 1;
        let expected = total.map(|time| Route { eta: time.seconds() }).ok_or(Code::NoRoute);
        self.compare(format_args!("POST /v1/route {body}"), answer, &expected)
    }

    /// A matrix from some objects to some places.
    pub(super) async fn matrix(&mut self) -> Result<()> {
        let (objects, model) = (self.model.objects.iter().sample(self.rng, 4), &self.model);
        let places = (0..8).map(|_| self.places.draw(self.rng));
        let places: Vec<_> = places.filter_map(|place| Some((place.location, model.snap_query(place).ok()?))).collect();
        let ends: Vec<_> = places.iter().map(|place| place.1).collect();
        let row = |(_, object): &(_, &Object)| {
            let times = model.reference.times(object.position, Direction::From, &ends);
            times.into_iter().map(|time| time.map(Millis::seconds)).collect()
        };
        let expected = Ok(Matrix { etas: objects.iter().map(row).collect() });
        let body = json!({
            "sources": Value::from_iter(objects.iter().map(|(id, _)| json!({ "collection": self.collection.name(), "id": id }))),
            "destinations": Value::from_iter(places.iter().map(|place| wire::fields(place.0))),
        });
        let answer = self.collection.client.send(Method::POST, "/v1/matrix", &body).await;
        self.counts.routes += 1;
        self.compare(format_args!("POST /v1/matrix {body}"), answer, &expected)
    }

    /// A route to coordinates with an accuracy, by the reference's time to each road that they may be on.
    pub(super) async fn inexact_route(&mut self) -> Result<()> {
        let ([origin, destination], model) = ([(); 2].map(|()| self.places.draw(self.rng)), &self.model);
        let [start, end] = Location::trip_ends([origin.location, destination.location]);
        let (Ok(from), Location::Coordinates { lat, lon, heading }) =
            (model.snap_query(Place { location: start, ..origin }), end)
        else {
            return Ok(());
        };
        let (point, is_closed) = (Point::new(lat, lon).unwrap_or_default(), |of| model.is_closed(of));
        let (Ok(_), Some(best)) = (destination.position, model.map.snap_open(point, heading, SNAP_RADIUS, is_closed))
        else {
            return Ok(());
        };
        let others = model.map.alternatives((point, heading), best, (ACCURACY, SNAP_RADIUS), is_closed);
        let timed = [(best, Millis::ZERO)].into_iter().chain(others).filter_map(|(snap, charge)| {
            Some((model.reference.times(from, Direction::From, &[model.map.position_of(snap)])[0]?, charge))
        });
        let expected = timed.min_by_key(|&(time, charge)| time + charge).map(|it| Route { eta: it.0.seconds() });
        let mut body =
            json!({ "origin": wire::fields(origin.location), "destination": wire::fields(destination.location) });
        body["destination"]["accuracy"] = ACCURACY.into();
        let answer = self.collection.client.send(Method::POST, "/v1/route", &body).await;
        self.counts.routes += 1;
        self.compare(format_args!("POST /v1/route {body}"), answer, &expected.ok_or(Code::NoRoute))
    }
}
