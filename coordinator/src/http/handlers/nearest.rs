//! `/v1/collections/{c}/nearest`, for one query and for a batch.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Instant;

use actix_web::HttpResponse;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use nearway_map::{Direction, Map, Millis};
use nearway_protocol::{Code, Result};
use nearway_runtime::schedule::TimeSlice;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::batch::BatchItems;
use crate::http::body::{self, Body, MAX_BODY_BYTES};
use crate::http::exchange::Exchange;
use crate::http::fields::{self, Id, NextUse, TimeField, TrafficUse, with_filter, with_location};
use crate::http::json::{WriteJson, write_value};
use crate::http::openapi::Describe;
use crate::http::results::{Claimed, Explain, Include, MethodName, ResultView};
use crate::http::views::{Problem, Snapped};
use crate::service::validate::SearchKind;
use crate::service::{MAX_SEARCHES_IN_FLIGHT, NearestAnswer, NearestQuery, Reason, SearchPermit, Verdict};

/// An entry with the routes of 1,000 results takes megabytes.
const MAX_ENTRIES_IN_MEMORY: usize = 8;

with_filter! {
    with_location:
    #[schemars(rename = "NearestQuery")]
    struct QueryFields {
        k: Option<i64>,
        max_eta: Option<f64>,
        only: Option<Vec<Id>>,
        claimed: Option<Claimed>,
        direction: Option<Direction>,
        include: Option<Include>,
        method: Option<MethodName>,
        explain: Option<bool>,
        depart_at: Option<TimeField>,
        traffic: Option<TrafficUse>,
        /// With `ignore`, a busy vehicle is timed from where it is.
        next: Option<NextUse>,
        /// The id of an object. The reply says why it is not among the results.
        why: Option<Id>,
    }
}

impl QueryFields {
    fn query(&self, exchange: &Exchange<'_>) -> Result<NearestQuery> {
        let common = self.filtered(self.place()?, self.max_eta)?;
        let (method, k) = (MethodName::resolve(self.method, SearchKind::Nearest)?, fields::result_count(self.k)?);
        let departure = exchange.departure(self.depart_at.as_ref(), self.traffic)?;
        fields::shortlisted(
            NearestQuery {
                k,
                method,
                direction: self.direction,
                departure,
                ignores_next: self.next == Some(NextUse::Ignore),
                ..common
            },
            &self.claimed,
            &self.only,
        )
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Answer")]
struct Reply<'a> {
    results: Vec<ResultView<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snapped: Option<Snapped>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explain: Option<&'a Explain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    why: Option<Why>,
}

/// What became of the object that `why` names.
#[derive(Serialize, JsonSchema)]
struct Why {
    reason: Reason,
    #[serde(skip_serializing_if = "Option::is_none")]
    eta: Option<f64>,
}

impl WriteJson for Reply<'_> {
    fn write_json(&self, json: &mut Vec<u8>) -> bool {
        let (Self { results, snapped, explain, why }, start) = (self, json.len());
        json.extend_from_slice(br#"{"results":"#);
        if explain.is_some() || why.is_some() || !results.write_json(json) {
            json.truncate(start);
            return false;
        }
        if let Some(snapped) = snapped {
            json.extend_from_slice(br#","snapped":"#);
            write_value(json, snapped);
        }
        json.push(b'}');
        true
    }
}

/// A finished search, from which a [`Reply`] borrows.
struct Outcome {
    answer: NearestAnswer,
    query: NearestQuery,
    with_routes: bool,
    explain: Option<Explain>,
    verdict: Option<Verdict>,
}

async fn search(exchange: &Exchange<'_>, permit: &SearchPermit<'_>, fields: &QueryFields) -> Result<Outcome> {
    let (query, began) = (fields.query(exchange)?, Instant::now());
    let answer = permit.nearest(&exchange.collection, &query).await?;
    let (mut explain, mut verdict) = (None, None);
    if fields.explain == Some(true) {
        explain = Some(Box::pin(Explain::new(exchange, &query, &answer.nearest, began)).await?);
    }
    if let Some(Id(id)) = &fields.why {
        verdict = Some(Box::pin(permit.why(&exchange.collection, &query, &answer.nearest.hits, id)).await?);
    }
    Ok(Outcome { answer, query, with_routes: fields.include.is_some(), explain, verdict })
}

impl Outcome {
    async fn reply(&self, map: &Map, permit: &SearchPermit<'_>) -> Result<Reply<'_>> {
        let routes = if self.with_routes { permit.routes(&self.query, &self.answer).await? } else { Vec::new() };
        let results = ResultView::all(map, self.answer.nearest.hits.iter().map(|hit| (hit.eta, &hit.object)), &routes);
        let snapped = Snapped::new(map, self.query.location, self.answer.origin);
        let why = self.verdict.map(|Verdict { reason, eta }| Why { reason, eta: eta.map(Millis::seconds) });
        Ok(Reply { results, snapped, explain: self.explain.as_ref(), why })
    }
}

pub const ONE: Describe = |it| {
    it.summary("Find the nearest objects by road")
        .params::<QueryFields>(json!({"lat": 42.0008, "lon": -34.9999, "k": 3}))
        .reply::<Reply>()
        .locates()
        .errors(&[Code::MethodUnavailable])
};

pub async fn one(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let permit = exchange.service.admit_search()?;
    let outcome = search(&exchange, &permit, &exchange.params()?).await?;
    exchange.encoder().quick(&outcome.reply(exchange.service.map(), &permit).await?)
}

/// One of the answers to a batch.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "AnswerOrError")]
enum BatchAnswer<'a> {
    Answered(Reply<'a>),
    Failed { error: Problem },
}

impl WriteJson for BatchAnswer<'_> {
    fn write_json(&self, json: &mut Vec<u8>) -> bool {
        matches!(self, Self::Answered(reply) if reply.write_json(json))
    }
}

impl<'a> BatchAnswer<'a> {
    /// It fails if the whole batch must begin again.
    async fn new(map: &Map, permit: &SearchPermit<'_>, outcome: &'a Result<Outcome>) -> Result<Self> {
        let reply = async { outcome.as_ref().map_err(Clone::clone)?.reply(map, permit).await };
        match reply.await {
            Err(error) if !error.is_superseded() => Ok(Self::Failed { error: Problem::new(&error) }),
            reply => reply.map(Self::Answered),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Queries")]
struct Batch {
    #[schemars(with = "Vec<QueryFields>")]
    queries: BatchItems,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "it is encoded entry by entry")]
struct Answers<'a> {
    answers: Vec<BatchAnswer<'a>>,
}

pub const MANY: Describe = |it| {
    it.summary("Answer many nearest queries, in their order")
        .body::<Batch>(json!({"queries": [{"lat": 42.0008, "lon": -34.9999, "include": "route", "explain": true}]}))
        .reply::<Answers>()
};

pub async fn many(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let body = exchange.raw_body(MAX_BODY_BYTES).await?;
    let (map, permit) = (exchange.service.map(), exchange.service.admit_batch().await?);
    let mut slice = TimeSlice::begin();
    let Batch { queries: BatchItems(queries) } = body.read(Body::object).await?;
    exchange.service.collection(&exchange.collection).await?;
    let outcome = async |query| search(&exchange, &permit, &body::from_value(query)?).await;
    let (mut answers, mut rest) = (exchange.encoder().list("answers", queries.len())?, queries.iter());
    // Most searches in this process never wait, and need none of the machinery that runs many at once.
    let mut waiting = None;
    for query in rest.by_ref() {
        let mut searching = Box::pin(outcome(query));
        let Poll::Ready(outcome) = poll_fn(|context| Poll::Ready(searching.as_mut().poll(context))).await else {
            waiting = Some(searching);
            break;
        };
        answers.push(&BatchAnswer::new(map, &permit, &outcome).await?)?;
        slice.yield_if_spent().await;
    }
    let searches = stream::iter(waiting.into_iter().chain(rest.map(|query| Box::pin(outcome(query)))));
    let mut outcomes = searches.buffered(MAX_SEARCHES_IN_FLIGHT).ready_chunks(MAX_ENTRIES_IN_MEMORY);
    while let Some(outcomes) = outcomes.next().await {
        let entries = join_all(outcomes.iter().map(|outcome| BatchAnswer::new(map, &permit, outcome))).await;
        entries.into_iter().try_for_each(|entry| answers.push(&entry?))?;
        slice.yield_if_spent().await;
    }
    answers.finish()
}
