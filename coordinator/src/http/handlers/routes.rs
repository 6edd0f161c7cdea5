//! `/v1/route` and `/v1/snap`.

use actix_web::HttpResponse;
use nearway_map::{Location, Side};
use nearway_protocol::{Code, Collection, Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::body::Object;
use crate::http::exchange::Exchange;
use crate::http::fields::{Id, TimeField, TrafficUse, with_location};
use crate::http::openapi::Describe;
use crate::http::views::{RouteView, Snapped};
use crate::service::{Waypoint, waypoint_field};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RouteParams {
    pub snap_radius: Option<f64>,
    pub traffic: Option<TrafficUse>,
}

with_location! {
    #[schemars(rename = "Waypoint")]
    pub struct WaypointFields {
        /// With `id`, in the place of a location: where that object stands now.
        collection: Option<Id>,
        id: Option<Id>,
    }
}

impl WaypointFields {
    pub fn read(&self) -> Result<Waypoint> {
        match (&self.collection, &self.id, self.location()?) {
            (None, None, _) => self.place().map(Waypoint::Place),
            (Some(collection), Some(id), None) => {
                Ok(Waypoint::Object { collection: collection.0.clone(), id: id.0.clone() })
            }
            _ => Err(Error::invalid("`collection` and `id` go together, in the place of a location")),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trip {
    origin: Object<WaypointFields>,
    /// Where to call on the way, in this order.
    via: Option<Vec<Object<WaypointFields>>>,
    destination: Object<WaypointFields>,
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
        .errors(&[Code::NoRoute, Code::NotFound])
};

pub async fn route(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (params, trip): (RouteParams, Trip) = (exchange.params()?, exchange.body().await?);
    let (service, radius) =
        (exchange.service, trip.snap_radius.or(params.snap_radius).unwrap_or(Collection::DEFAULT_SNAP_RADIUS));
    let all: Vec<_> = [&trip.origin].into_iter().chain(trip.via.iter().flatten()).chain([&trip.destination]).collect();
    let read = |(index, Object(fields)): (usize, &&Object<WaypointFields>)| {
        fields.read().map_err(|error| error.within(waypoint_field(index, all.len())))
    };
    let waypoints = all.iter().enumerate().map(read).collect::<Result<Vec<_>>>()?;
    let departure = exchange.departure(trip.depart_at.as_ref(), trip.traffic.or(params.traffic))?;
    let legs = Box::pin(service.route_through(&waypoints, radius, departure.as_ref())).await?;
    exchange.ok(&match &legs[..] {
        [only] if trip.via.is_none() => RouteView::new(service.map(), only),
        _ => RouteView::of_legs(service.map(), &legs),
    })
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
