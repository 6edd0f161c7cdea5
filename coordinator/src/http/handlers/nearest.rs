//! `/v1/collections/{c}/nearest`, for one query and for a batch.

use std::time::Instant;

use actix_web::HttpResponse;
use futures_util::{StreamExt, stream};
use nearway_common::error::{Code, Result};
use nearway_common::message::{Hit, Method};
use nearway_common::props::Props;
use nearway_common::units::{Direction, Name, Timestamp};
use serde::{Deserialize, Serialize};

use crate::http::body;
use crate::http::exchange::Exchange;
use crate::http::fields::{self, Id, with_location};
use crate::http::views::{self, LineString, Problem, Snapped};
use crate::service::{Answered, Question, SEARCHES_AT_ONCE};
use crate::time::Rfc3339;

with_location! {
    struct QueryFields {
        k: Option<i64>,
        max_eta: Option<f64>,
        r#where: Option<Vec<String>>,
        exclude: Option<Vec<Id>>,
        claimed: Option<Claimed>,
        direction: Option<Direction>,
        include: Option<Include>,
        method: Option<MethodName>,
        explain: Option<bool>,
    }
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Claimed {
    Include,
    Exclude,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Include {
    Route,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum MethodName {
    Auto,
    Vtree,
    Expand,
    Road,
    Square,
    Cells,
}

impl QueryFields {
    fn question(&self) -> Result<Question> {
        let (conditions, excluded) =
            (self.r#where.as_deref().unwrap_or_default(), self.exclude.as_deref().unwrap_or_default());
        let common = fields::question(fields::required(self.location())?, conditions, excluded, self.max_eta)?;
        let method = match self.method.unwrap_or(MethodName::Auto) {
            MethodName::Auto => Method::Auto,
            MethodName::Vtree => Method::Vtree,
            MethodName::Expand => Method::Expand,
            MethodName::Road | MethodName::Square | MethodName::Cells => {
                return Err(Code::MethodUnavailable.because("`method`: this version has auto, vtree and expand"));
            }
        };
        let k = fields::count("k", self.k.unwrap_or(10), fields::MOST)?;
        Ok(Question {
            k,
            method,
            direction: self.direction,
            include_claimed: self.claimed == Some(Claimed::Include),
            ..common
        })
    }
}

#[derive(Serialize)]
struct Reply {
    results: Vec<Found>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snapped: Option<Snapped>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explain: Option<Explain>,
}

#[derive(Serialize)]
struct Found {
    id: Name,
    eta: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lat: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lon: Option<f64>,
    time: Rfc3339,
    props: Props,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    claimed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    geometry: Option<LineString>,
}

#[derive(Serialize)]
struct Explain {
    method: Method,
    shards: usize,
    messages: usize,
    hot: bool,
    micros: u64,
}

async fn answer(exchange: &Exchange<'_>, fields: &QueryFields) -> Result<Reply> {
    let (question, map, began) = (fields.question()?, exchange.service.map(), Instant::now());
    let Answered { origin, direction, nearest } = exchange.service.nearest(&exchange.collection, &question).await?;
    exchange.metrics.queries.inc();
    exchange.metrics.search_messages.inc_by(nearest.messages as u64);
    let explain = (fields.explain == Some(true)).then(|| Explain {
        method: nearest.method,
        shards: nearest.shards,
        messages: nearest.messages,
        hot: false,
        micros: began.elapsed().as_micros() as u64,
    });
    let mut results = Vec::with_capacity(nearest.hits.len());
    for Hit { eta, object } in nearest.hits {
        let (mut distance, mut geometry) = (None, None);
        if fields.include.is_some() && map.bounds().is_some() {
            let (from, to) =
                if direction == Direction::To { (object.position, origin) } else { (origin, object.position) };
            (distance, geometry) = views::shape(map, from, &exchange.service.route(from, to).await?);
        }
        let (lat, lon) = map.point_of(object.whereabouts()).map(|point| (point.lat(), point.lon())).unzip();
        let claimed = question.include_claimed && object.held_until > Timestamp::now();
        let (id, time, props) = (object.id, Rfc3339(object.time), object.props);
        results.push(Found { id, eta: eta.seconds(), lat, lon, time, props, claimed, distance, geometry });
    }
    Ok(Reply { results, snapped: Snapped::new(map, question.location, origin), explain })
}

pub async fn one(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.ok(&answer(&exchange, &exchange.params()?).await?)
}

pub async fn many(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Batch {
        queries: Vec<serde_json::Value>,
    }
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Outcome {
        Answered(Reply),
        Failed { error: Problem },
    }
    #[derive(Serialize)]
    struct Answers {
        answers: Vec<Outcome>,
    }
    exchange.no_params()?;
    let Batch { queries } = exchange.body().await?;
    fields::at_most("queries", &queries)?;
    exchange.service.check_collection(&exchange.collection).await?;
    let outcome = async |query| {
        let answered = async { answer(&exchange, &body::from_value(query)?).await };
        answered.await.map_or_else(|error| Outcome::Failed { error: Problem::new(&error) }, Outcome::Answered)
    };
    exchange.ok(&Answers { answers: stream::iter(&queries).map(&outcome).buffered(SEARCHES_AT_ONCE).collect().await })
}
