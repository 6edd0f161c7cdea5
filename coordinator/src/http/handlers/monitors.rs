//! `/v1/collections/{c}/monitors`.

use actix_web::HttpResponse;
use nearway_map::{Direction, Map, Route, Span};
use nearway_protocol::{Code, Error, MonitorMethod, MonitorResult, MonitorSpec, Result, TripRoute, TripSpec};
use schemars::JsonSchema;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::along::AlongFields;
use crate::http::body::{Body, MAX_BODY_BYTES};
use crate::http::exchange::Exchange;
use crate::http::fields::{self, Id, NextUse, with_filter, with_location};
use crate::http::openapi::Describe;
use crate::http::paging::{self, PageParams};
use crate::http::results::{Claimed, Include, MethodName, ResultView};
use crate::http::views::{Problem, RouteView};
use crate::service::{NearestQuery, validate};

const DEFAULT_TTL: Span = Span::from_seconds(3600);

with_filter! {
    with_location:
    #[schemars(rename = "NearestMonitor")]
    struct MonitorFields {
        k: Option<i64>,
        max_eta: Option<f64>,
        only: Option<Vec<Id>>,
        claimed: Option<Claimed>,
        direction: Option<Direction>,
        include: Option<Include>,
        method: Option<MethodName>,
        explain: Option<bool>,
        /// With `ignore`, a busy vehicle is timed from where it is.
        next: Option<NextUse>,
        min_change: Option<f64>,
        ttl: Option<f64>,
    }
}

/// What both kinds of monitor have.
fn monitor_spec(query: NearestQuery, min_change: Option<f64>, explain: Option<bool>) -> Result<MonitorSpec> {
    let mut monitor = MonitorSpec { explains: explain == Some(true), ..query.into_monitor() };
    if min_change.is_some() {
        monitor.min_change = fields::time_limit("min_change", min_change)?;
    }
    Ok(monitor)
}

impl MonitorFields {
    fn monitor_spec(&self) -> Result<MonitorSpec> {
        let (common, ignores_next) = (self.filtered(self.place()?, self.max_eta)?, self.next == Some(NextUse::Ignore));
        let query =
            NearestQuery { k: fields::result_count(self.k)?, direction: self.direction, ignores_next, ..common };
        let query = fields::shortlisted(query, &self.claimed, &self.only)?;
        let method = match self.method.unwrap_or(MethodName::Auto) {
            MethodName::Auto => MonitorMethod::Auto,
            MethodName::Ima => MonitorMethod::Ima,
            MethodName::Gma => MonitorMethod::Gma,
            _ => return Err(Code::MethodUnavailable.because("`method`: a monitor has auto, ima and gma")),
        };
        let common = monitor_spec(query, self.min_change, self.explain)?;
        Ok(MonitorSpec { method, with_routes: self.include.is_some(), ..common })
    }
}

/// A nearest query, or one along a route.
#[derive(JsonSchema)]
#[schemars(untagged)]
enum MonitorQuery {
    Nearest(MonitorFields),
    Along(AlongFields),
}

/// The monitor that a body asks for, the accuracies of its ends, and its `ttl`.
fn read(body: &Body) -> Result<(MonitorSpec, [Option<f64>; 2], Option<f64>)> {
    #[derive(Deserialize)]
    struct Ends {
        origin: Option<IgnoredAny>,
        destination: Option<IgnoredAny>,
    }
    let is_along = body.object().is_ok_and(|ends: Ends| ends.origin.or(ends.destination).is_some());
    match if is_along { MonitorQuery::Along(body.object()?) } else { MonitorQuery::Nearest(body.object()?) } {
        MonitorQuery::Nearest(given) => Ok((given.monitor_spec()?, [given.accuracy, None], given.ttl)),
        MonitorQuery::Along(given) => {
            let (query, destination, rank) = given.query()?;
            let accuracies = [query.accuracy, destination.accuracy];
            let trip = TripSpec { destination: destination.location, rank, method: query.method };
            let monitor_spec = monitor_spec(query, given.min_change, given.explain)?;
            Ok((MonitorSpec { trip: Some(trip), ..monitor_spec }, accuracies, given.ttl))
        }
    }
}

/// It has `results`, or `error` while it cannot be answered.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Monitor")]
pub(super) struct Reply<'a> {
    monitor: &'a str,
    /// It grows with each event of the monitor.
    seq: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<RouteView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    results: Option<Vec<ResultView<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Problem>,
    #[serde(skip_serializing_if = "Option::is_none")]
    explain: Option<Explain>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "MonitorExplain")]
struct Explain {
    /// The method that keeps it current.
    method: &'static str,
    shards: usize,
}

impl<'a> Reply<'a> {
    pub(super) fn new(map: &Map, monitor_result: &'a MonitorResult, routes: Result<Vec<Route>>, seq: u64) -> Self {
        let trip_route = monitor_result.trip_route.as_deref();
        let found = monitor_result.results.as_ref().map_err(Error::clone).and_then(|hits| match trip_route {
            Some(_) => Ok(hits.iter().map(|hit| ResultView::off_route(map, hit.eta, &hit.object)).collect()),
            None => Ok(ResultView::all(map, hits.iter().map(|hit| (hit.eta, &*hit.object)), &routes?)),
        });
        let explain = monitor_result.explanation.map(|(method, shards)| match (method, trip_route) {
            (_, Some(&TripRoute { search: (method, shards), .. })) => Explain { method: method.name(), shards },
            (MonitorMethod::Ima, _) => Explain { method: "ima", shards },
            (MonitorMethod::Gma, _) => Explain { method: "gma", shards },
            (MonitorMethod::Auto, _) => Explain { method: "vtree", shards },
        });
        let (route, error) =
            (trip_route.map(|it| RouteView::new(map, &it.route)), found.as_ref().err().map(Problem::new));
        Self { monitor: &monitor_result.id, seq, route, error, results: found.ok(), explain }
    }
}

async fn reply(exchange: &Exchange<'_>, result: &MonitorResult) -> Result<HttpResponse> {
    let routes = match exchange.service.monitor_routes(result).await {
        Err(error) if error.is_superseded() => return Err(error),
        routes => routes,
    };
    exchange.ok(&Reply::new(exchange.service.map(), result, routes, result.seq))
}

pub const PUT: Describe = |it| {
    it.summary("Create or move a standing query")
        .body::<MonitorQuery>(json!({"lat": 42.0008, "lon": -34.9999, "k": 3}))
        .reply::<Reply>()
        .locates()
        .errors(&[Code::NoRoute, Code::MethodUnavailable])
};

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let (mut query, accuracies, ttl) = exchange.raw_body(MAX_BODY_BYTES).await?.read(read).await?;
    let ttl = ttl.map_or(Ok(DEFAULT_TTL), |seconds| validate::span("ttl", seconds))?;
    exchange.service.choose_monitor_roads(&exchange.collection, &mut query, accuracies).await?;
    let monitor_result = exchange.service.put_monitor(&exchange.collection, &exchange.name, &query, ttl).await?;
    reply(&exchange, &monitor_result).await
}

pub const GET: Describe = |it| it.summary("Read a monitor's answer").reply::<Reply>();

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let monitor_result = exchange.service.monitor(&exchange.collection, &exchange.name).await?;
    reply(&exchange, &monitor_result).await
}

pub const DELETE: Describe = |it| it.summary("End a monitor").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.remove_monitor(&exchange.collection, &exchange.name).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Serialize, JsonSchema)]
struct Monitors<'a> {
    monitors: Vec<Reply<'a>>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
}

pub const LIST: Describe = |it| {
    it.summary("List monitors by their ids, with their answers but no result's route")
        .params_without_blanks::<PageParams>(json!({}))
        .reply::<Monitors>()
};

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (after, limit) = exchange.params_without_blanks::<PageParams>()?.read()?;
    let page = exchange.service.list_monitors(&exchange.collection, after, limit).await?;
    let monitors = page.items.iter().map(|it| Reply::new(exchange.service.map(), it, Ok(Vec::new()), it.seq)).collect();
    exchange.ok(&Monitors { monitors, next: paging::next(&page, |last| last.id.clone()) })
}
