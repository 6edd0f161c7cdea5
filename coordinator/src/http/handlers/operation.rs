//! The routes for operators: health, readiness, status, metrics, the query log, reloads, backups and the OpenAPI document.

use actix_web::http::{Method, header};
use actix_web::{HttpResponse, body};
use futures_util::TryStreamExt;
use nearway_map::{Bounds, Map, Name, ShardId};
use nearway_protocol::{Code, Result};
use schemars::JsonSchema;
use serde::Serialize;

use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;
use crate::http::reply::streamed;
use crate::service;

#[derive(Serialize, JsonSchema)]
struct Health {
    status: &'static str,
}

pub const HEALTH: Describe = |it| it.summary("Whether the process runs").reply::<Health>();

pub async fn health(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.ok(&Health { status: "ok" })
}

pub const READINESS: Describe = |it| it.summary("Whether every shard is served").reply::<Health>();

pub async fn readiness(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.networks.readiness().await.map_err(|error| Code::ShardUnavailable.because(error))?;
    exchange.ok(&Health { status: "ready" })
}

#[derive(Serialize, JsonSchema)]
struct Status<'a> {
    version: &'static str,
    map: MapStatus<'a>,
    /// All of them.
    shards: Vec<ShardStatus>,
    /// The count of stored objects that have no road on this map.
    off_road: Option<usize>,
    /// False if the last write could not be stored, as on a full disk. Reads still work.
    writable: bool,
    /// The first is the default. `map`, `shards` and `off_road` above are those of the one that was asked for.
    networks: Vec<NetworkStatus<'a>>,
}

/// The counts are `null` while their owners are away or move to a new map.
#[derive(Serialize, JsonSchema)]
struct NetworkStatus<'a> {
    name: &'a str,
    #[serde(flatten)]
    map: MapStatus<'a>,
    /// The count of stored objects that have no road on this map.
    off_road: Option<usize>,
    /// The count of stored rows of traffic and profiles that fit no road of this map.
    lost_rows: Option<usize>,
}

impl<'a> NetworkStatus<'a> {
    fn new(service::Status { service, off_road, lost_rows, .. }: &'a service::Status) -> Self {
        Self { name: service.name(), map: MapStatus::new(service.map()), off_road: *off_road, lost_rows: *lost_rows }
    }
}

#[derive(Serialize, JsonSchema)]
struct MapStatus<'a> {
    fingerprint: String,
    nodes: usize,
    /// West, south, east and north.
    bounds: Option<[f64; 4]>,
    timezone: &'a str,
    hot_regions: usize,
    /// The credit that must be shown with the map, if its source is known to need one.
    attribution: Option<&'static str>,
}

impl<'a> MapStatus<'a> {
    fn new(map: &'a Map) -> Self {
        Self {
            fingerprint: map.fingerprint(),
            nodes: map.node_count(),
            bounds: map.bounds().map(Bounds::degrees),
            timezone: map.timezone(),
            hot_regions: map.hot_leaves().len(),
            attribution: map.vehicle().map(|_| "© OpenStreetMap contributors"),
        }
    }
}

/// `node` and `objects` are `null` while it is away.
#[derive(Serialize, JsonSchema)]
struct ShardStatus {
    /// Its number.
    id: usize,
    /// The process that hosts it.
    node: Option<Name>,
    objects: Option<usize>,
}

pub const STATUS: Describe = |it| it.summary("The version, the networks, and one network's shards").reply::<Status>();

pub async fn status(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    report_status(&exchange).await
}

async fn report_status(exchange: &Exchange<'_>) -> Result<HttpResponse> {
    let all = exchange.networks.statuses().await;
    let service::Status { service, shards, off_road, .. } = &all[exchange.service.id().index()];
    let shard = |(id, objects): (usize, &Result<usize>)| {
        let objects = objects.as_ref().ok().copied();
        ShardStatus { id, node: objects.and_then(|_| exchange.networks.host(service, ShardId::at(id))), objects }
    };
    exchange.ok(&Status {
        version: env!("CARGO_PKG_VERSION"),
        map: MapStatus::new(service.map()),
        shards: shards.iter().enumerate().map(shard).collect(),
        off_road: *off_road,
        writable: all.iter().all(|status| status.is_writable),
        networks: all.iter().map(NetworkStatus::new).collect(),
    })
}

pub const RELOAD: Describe = |it| {
    it.summary("Read the maps and the keys again from their files, in every process")
        .reply_as::<Status>(200, "The status, once the new ones serve")
        .errors(&[Code::ReloadFailed])
};

pub async fn reload(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.networks.reload(exchange.id.to_str().ok()).await?;
    report_status(&exchange).await
}

pub const BACKUP: Describe = |it| {
    it.summary("Download all stored state").text_reply(&["application/octet-stream"], "A file for `nearway restore`")
};

pub async fn backup(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let mut response = HttpResponse::Ok();
    response.content_type("application/octet-stream").insert_header((header::CACHE_CONTROL, "no-store"));
    response.insert_header((header::CONTENT_DISPOSITION, r#"attachment; filename="nearway.backup""#));
    if exchange.request.method() == Method::HEAD {
        return Ok(response.body(body::None::new()));
    }
    let request_id = exchange.id.to_str().unwrap_or_default().to_owned();
    let file = exchange.networks.backup().await?;
    let file = file.inspect_err(move |error| tracing::error!(request_id, "a backup has broken off: {error}"));
    Ok(streamed(exchange.request, response, file))
}

pub const METRICS: Describe = |it| it.summary("Metrics").text_reply(&["text/plain"], "The text format of Prometheus");

pub async fn metrics(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let text = exchange.networks.render_metrics().await?;
    Ok(HttpResponse::Ok().content_type(prometheus::TEXT_FORMAT).body(text))
}

pub const QUERY_LOG: Describe =
    |it| it.summary("Where queries have come from").text_reply(&["text/csv"], "The columns `node` and `queries`");

/// In the form that `--query-log` reads.
pub async fn query_log(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let rows = exchange.service.query_log().map(|(node, queries)| format!("{node},{queries}\n"));
    Ok(HttpResponse::Ok().content_type("text/csv").body(rows.fold("node,queries\n".to_owned(), |all, row| all + &row)))
}

pub const OPENAPI: Describe = |it| it.summary("This document").text_reply(&["application/json"], "OpenAPI 3.1");

pub async fn openapi(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    Ok(HttpResponse::Ok().content_type("application/json").body(exchange.openapi.clone()))
}
