//! `/v1/route` and `/v1/snap`.

use actix_web::HttpResponse;
use nearway_map::{Location, Side};
use nearway_protocol::{Code, Collection, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::body::Object;
use crate::http::exchange::Exchange;
use crate::http::fields::{self, LocationFields, TimeField, TrafficUse};
use crate::http::openapi::Describe;
use crate::http::views::{RouteView, Snapped};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RouteParams {
    snap_radius: Option<f64>,
    traffic: Option<TrafficUse>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trip {
    origin: Object<LocationFields>,
    destination: Object<LocationFields>,
    snap_radius: Option<f64>,
    depart_at: Option<TimeField>,
    traffic: Option<TrafficUse>,
}

pub const ROUTE: Describe = |it| {
    it.summary("Find the fastest route")
        .params::<RouteParams>(json!({}))
        .body::<Trip>(
            json!({"origin": {"lat": 42.0008, "lon": -34.9999}, "destination": {"lat": 42.005, "lon": -35.001}}),
        )
        .reply::<RouteView>()
        .locates()
        .errors(&[Code::NoRoute])
};

pub async fn route(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (params, trip): (RouteParams, Trip) = (exchange.params()?, exchange.body().await?);
    let (service, radius) =
        (exchange.service, trip.snap_radius.or(params.snap_radius).unwrap_or(Collection::DEFAULT_SNAP_RADIUS));
    let (ends, departure) = (
        fields::ends(&trip.origin, &trip.destination)?,
        exchange.departure(trip.depart_at.as_ref(), trip.traffic.or(params.traffic))?,
    );
    exchange.ok(&RouteView::new(service.map(), &service.route_between(ends, radius, departure.as_ref()).await?))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SnapParams {
    lat: f64,
    lon: f64,
    #[serde(default, deserialize_with = "crate::http::number::if_known")]
    heading: Option<f64>,
    snap_radius: Option<f64>,
}

#[derive(Serialize, JsonSchema)]
struct Snap<'a> {
    #[serde(flatten)]
    snapped: Snapped,
    from_node: i64,
    to_node: i64,
    fraction: f64,
    /// The road's.
    name: Option<&'a str>,
}

pub const SNAP: Describe = |it| {
    it.summary("Find the road at a point")
        .params_without_blanks::<SnapParams>(json!({"lat": 42.0008, "lon": -34.9999}))
        .reply::<Snap>()
        .errors(&[Code::OffRoad])
};

pub async fn snap(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (SnapParams { lat, lon, heading, snap_radius }, map) =
        (exchange.params_without_blanks()?, exchange.service.map());
    let snap = exchange.service.snap(lat, lon, heading, snap_radius.unwrap_or(Collection::DEFAULT_SNAP_RADIUS))?;
    let snapped = Snapped::new(map, Location::Coordinates { lat, lon, heading }, map.position_of(snap))
        .ok_or_else(|| Code::Internal.because("a snap has no point"))?;
    let (start, end) = (map.waypoint(snap.segment), map.waypoint(snap.segment + 1));
    // The nodes are named in the direction of the heading, or else in one that can be driven.
    let (from, to, fraction) = match map.road(start.road).sides(snap.side).next() {
        Some(Side::Backward) => (end, start, snap.fraction.rest()),
        _ => (start, end, snap.fraction),
    };
    let name = map.name(start.road);
    exchange.ok(&Snap { snapped, from_node: from.id, to_node: to.id, fraction: fraction.get(), name })
}
