//! `/v1/route` and `/v1/snap`.

use actix_web::HttpResponse;
use nearway_common::error::{Code, Result};
use nearway_common::network::Side;
use serde::{Deserialize, Serialize};

use crate::http::body::Object;
use crate::http::exchange::Exchange;
use crate::http::fields::{self, LocationFields, When};
use crate::http::views::{RouteView, Snapped};

pub async fn route(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Params {
        snap_radius: Option<f64>,
    }
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Trip {
        origin: Object<LocationFields>,
        destination: Object<LocationFields>,
        snap_radius: Option<f64>,
        depart_at: Option<When>,
    }
    let (params, trip): (Params, Trip) = (exchange.params()?, exchange.body().await?);
    let (service, radius) = (exchange.service, fields::snap_radius(trip.snap_radius.or(params.snap_radius))?);
    let (ends, outset) = (fields::ends(&trip.origin, &trip.destination)?, exchange.outset(trip.depart_at.as_ref())?);
    let [origin, destination] = service.locate_ends(ends, radius, outset.as_ref()).await?;
    exchange.ok(&RouteView::new(service.map(), &service.route(origin, destination, outset.as_ref()).await?))
}

pub async fn snap(exchange: Exchange<'_>) -> Result<HttpResponse> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Params {
        lat: f64,
        lon: f64,
        heading: Option<f64>,
        snap_radius: Option<f64>,
    }
    #[derive(Serialize)]
    struct Reply<'a> {
        #[serde(flatten)]
        snapped: Snapped,
        from_node: i64,
        to_node: i64,
        fraction: f64,
        name: Option<&'a str>,
    }
    let (Params { lat, lon, heading, snap_radius }, map) = (exchange.params_without_blanks()?, exchange.service.map());
    let location = fields::required(fields::location((Some(lat), Some(lon), heading), None, (None, None, None)))?;
    let snap = map.snap_or_explain(lat, lon, heading, fields::snap_radius(snap_radius)?)?;
    let snapped = Snapped::new(map, location, map.position_of(snap))
        .ok_or_else(|| Code::Internal.because("a snap has no point"))?;
    let (start, end) = (map.waypoint(snap.segment), map.waypoint(snap.segment + 1));
    // The nodes are named in the direction of the heading, or else in one that can be driven.
    let (from, to, fraction) = match map.road(start.road).sides(snap.side).next() {
        Some(Side::Backward) => (end, start, snap.fraction.rest()),
        _ => (start, end, snap.fraction),
    };
    exchange.ok(&Reply {
        snapped,
        from_node: from.id,
        to_node: to.id,
        fraction: fraction.get(),
        name: map.name(start.road),
    })
}
