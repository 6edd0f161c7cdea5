//! `/v1/collections`.

use actix_web::HttpResponse;
use nearway_common::catalog::Kind;
use nearway_common::error::Result;
use nearway_common::message::Configure;
use nearway_common::units::Name;
use serde::{Deserialize, Serialize};

use crate::http::exchange::Exchange;
use crate::http::fields;
use crate::service::Overview;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    kind: Option<Kind>,
    ttl: Option<f64>,
    snap_radius: Option<f64>,
}

#[derive(Serialize)]
struct View {
    name: Name,
    kind: Kind,
    ttl: f64,
    snap_radius: f64,
    objects: usize,
}

impl From<Overview> for View {
    fn from(Overview { settings, objects, .. }: Overview) -> Self {
        Self {
            name: settings.name,
            kind: settings.kind,
            ttl: settings.ttl.seconds(),
            snap_radius: settings.snap_radius,
            objects,
        }
    }
}

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let Settings { kind, ttl, snap_radius } = exchange.body().await?;
    let change = Configure {
        name: exchange.collection.clone(),
        kind,
        ttl: ttl.map(|seconds| fields::span("ttl", seconds)).transpose()?,
        snap_radius: snap_radius.map(|metres| fields::snap_radius(Some(metres))).transpose()?,
    };
    exchange.ok(&View::from(exchange.service.configure(change).await?))
}

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.ok(&View::from(exchange.service.overview(&exchange.collection).await?))
}

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.drop_collection(exchange.collection).await?;
    Ok(HttpResponse::NoContent().finish())
}

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    #[derive(Serialize)]
    struct Reply {
        collections: Vec<View>,
    }
    exchange.no_params()?;
    exchange.ok(&Reply { collections: exchange.service.collections().await?.into_iter().map(View::from).collect() })
}
