//! OSRM's HTTP API, as a second front on the service. It decodes OSRM's URLs and encodes its replies, and has no search
//! of its own.

mod lines;
mod options;
mod refusal;
mod services;
mod steps;
mod url;
mod views;

use std::sync::Arc;

use actix_web::HttpResponse;
use serde_json::json;

use self::options::{Options, Request};
pub use self::refusal::Refusal;
pub use self::url::Target;
use self::views::{Matches, Nearest, Routes, Table, Trips};
use crate::http::openapi::{Describe, OperationBuilder, RouteSpec};
use crate::http::{Encoder, Permission};
use crate::service::{Networks, Service};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Table,
    Route,
    Nearest,
    Match,
    Trip,
}

macro_rules! services {
    ($($kind:ident: $name:literal, $summary:literal, $reply:ty;)*) => {
        /// In the order of [`Kind`].
        pub const SERVICES: &[(Kind, RouteSpec)] = &[$((Kind::$kind, RouteSpec {
            name: concat!("osrm_", $name),
            needs: Permission::Read,
            method: "GET",
            path: &[$name, "v1", "{profile}", "{coordinates}"],
            describe: (|it| describe(it.summary($summary), Kind::$kind).json_reply::<$reply>()) as Describe,
        })),*];
    };
}

services! {
    Table: "table", "As OSRM: find the times between many places", Table;
    Route: "route", "As OSRM: find the fastest route", Routes;
    Nearest: "nearest", "As OSRM: find the nearest roads", Nearest;
    Match: "match", "As OSRM: find the roads that a trace has driven", Matches;
    Trip: "trip", "As OSRM: find the fastest visit to all places", Trips;
}

fn describe(builder: &mut OperationBuilder, kind: Kind) -> &mut OperationBuilder {
    builder.params::<Options>(json!({})).keep_params(|name| kind.takes(name)).refuses_as::<refusal::View>()
}

pub async fn respond(networks: &Networks, kind: Kind, target: &Target<'_>) -> Result<HttpResponse, Refusal> {
    let profile = target.profile()?;
    networks.run(async || networks.of_profile(&profile), async |it: &Arc<Service>| answer(it, kind, target).await).await
}

async fn answer(service: &Service, kind: Kind, target: &Target<'_>) -> Result<HttpResponse, Refusal> {
    let request = Request::new(kind, target)?;
    let encoded: Encoder = match kind {
        Kind::Table => Box::pin(services::table(service, request)).await?,
        Kind::Route => Box::pin(services::route(service, request)).await?,
        Kind::Nearest => services::nearest(service, request).await?,
        Kind::Match => Box::pin(services::matching(service, request)).await?,
        Kind::Trip => Box::pin(services::trip(service, request)).await?,
    };
    Ok(encoded.finish(actix_web::http::StatusCode::OK))
}
