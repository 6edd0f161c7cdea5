//! `/v1/collections`.

use actix_web::HttpResponse;
use nearway_map::Name;
use nearway_protocol::{Code, Collection, ConfigureCollection, Kind, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;
use crate::service::{Overview, validate};

/// What is left out stays as it is.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Settings {
    kind: Option<Kind>,
    /// The seconds after its last fix at which an object expires, or 0 for never.
    ttl: Option<f64>,
    snap_radius: Option<f64>,
    track: Option<bool>,
    learn: Option<bool>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Collection")]
struct View {
    name: Name,
    kind: Kind,
    /// The seconds after its last fix at which an object expires, or 0 for never.
    ttl: f64,
    snap_radius: f64,
    track: bool,
    learn: bool,
    /// Their count.
    objects: usize,
}

impl From<Overview> for View {
    fn from(Overview { settings, objects, .. }: Overview) -> Self {
        let Collection { name, kind, ttl, snap_radius, track, learn, .. } = settings;
        Self { name, kind, ttl: ttl.seconds(), snap_radius, track, learn, objects }
    }
}

pub const PUT: Describe = |it| {
    it.summary("Create a collection, or change its settings")
        .body::<Settings>(json!({"ttl": 600}))
        .reply::<View>()
        .errors(&[Code::Conflict])
};

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let Settings { kind, ttl, snap_radius, track, learn } = exchange.body().await?;
    let ttl = ttl.map(|seconds| validate::span("ttl", seconds)).transpose()?;
    let change = ConfigureCollection { name: exchange.collection.clone(), kind, ttl, snap_radius, track, learn };
    exchange.ok(&View::from(exchange.service.configure(change).await?))
}

pub const GET: Describe = |it| it.summary("Read a collection's settings").reply::<View>();

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.ok(&View::from(exchange.service.overview(&exchange.collection).await?))
}

pub const DELETE: Describe = |it| it.summary("Delete a collection with its objects, claims and monitors").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.drop_collection(exchange.collection).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Serialize, JsonSchema)]
struct Collections {
    collections: Vec<View>,
}

pub const LIST: Describe = |it| it.summary("List the collections").reply::<Collections>();

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange
        .ok(&Collections { collections: exchange.service.collections().await?.into_iter().map(View::from).collect() })
}
