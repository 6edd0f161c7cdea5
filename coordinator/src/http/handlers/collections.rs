//! `/v1/collections`.

use actix_web::HttpResponse;
use nearway_map::Name;
use nearway_protocol::{Code, Collection, ConfigureCollection, Kind, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;
use crate::http::params::{self, Blank};
use crate::http::router::NetworkParam;
use crate::service::{Overview, validate};

/// What is left out stays as it is.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Settings {
    kind: Option<Kind>,
    /// The seconds after its last fix at which an object expires, or 0 for never.
    ttl: Option<f64>,
    max_age: Option<f64>,
    snap_radius: Option<f64>,
    track: Option<bool>,
    learn: Option<bool>,
    network: Option<Name>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Collection")]
struct View {
    name: Name,
    kind: Kind,
    /// The seconds after its last fix at which an object expires, or 0 for never.
    ttl: f64,
    max_age: f64,
    snap_radius: f64,
    track: bool,
    learn: bool,
    network: Name,
    /// Their count.
    objects: usize,
}

impl From<Overview> for View {
    fn from(Overview { settings, network, objects }: Overview) -> Self {
        let Collection { name, kind, ttl, max_age, snap_radius, track, learn, .. } = settings;
        Self { name, kind, ttl: ttl.seconds(), max_age: max_age.seconds(), snap_radius, track, learn, network, objects }
    }
}

pub const PUT: Describe = |it| {
    it.summary("Create a collection, or change its settings")
        .body::<Settings>(json!({"max_age": 60}))
        .reply::<View>()
        .errors(&[Code::Conflict, Code::NotFound])
};

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let Settings { kind, ttl, max_age, snap_radius, track, learn, network } = exchange.body().await?;
    let ttl = ttl.map(|seconds| validate::span("ttl", seconds)).transpose()?;
    let max_age = max_age.map(|seconds| validate::span("max_age", seconds)).transpose()?;
    let network = network.map(|name| exchange.networks.named(&name).map(|service| service.id())).transpose()?;
    let change = ConfigureCollection {
        name: exchange.collection.clone(),
        kind,
        ttl,
        snap_radius,
        track,
        learn,
        network,
        max_age,
        if_revision: None,
    };
    exchange.ok(&View::from(exchange.networks.configure(change).await?))
}

pub const GET: Describe = |it| it.summary("Read a collection's settings").reply::<View>();

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.ok(&View::from(exchange.networks.overview(&exchange.collection).await?))
}

pub const DELETE: Describe =
    |it| it.summary("Delete a collection with its objects, claims, monitors and zones").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.networks.drop_collection(exchange.collection).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Serialize, JsonSchema)]
struct Collections {
    collections: Vec<View>,
}

pub const LIST: Describe = |it| it.summary("List the collections of one network, or of all").reply::<Collections>();

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let NetworkParam { network } = params::from_pairs(params::pairs(exchange.request.query_string())?, Blank::Value)?;
    let all = exchange.networks.collections().await?.into_iter();
    let listed = all.filter(|it| network.is_none() || it.network == *exchange.service.name());
    exchange.ok(&Collections { collections: listed.map(View::from).collect() })
}
