//! `/v1/match`.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use nearway_map::matching::{Fix, MatchedTrace, Part};
use nearway_map::{Location, Map, Point, Position};
use nearway_protocol::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::body::Object;
use crate::http::exchange::Exchange;
use crate::http::fields::{self, TimeField};
use crate::http::number;
use crate::http::openapi::Describe;
use crate::http::views::{self, LineString, Snapped};

/// Room for the most fixes, with every field and an indentation.
const MAX_BYTES: usize = 24 << 20;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trace {
    /// In the order of the drive.
    fixes: Vec<Object<FixFields>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Fix")]
struct FixFields {
    /// Latitude.
    #[serde(deserialize_with = "number::required_real")]
    lat: f64,
    #[serde(deserialize_with = "number::required_real")]
    lon: f64,
    /// When the fix was taken.
    time: Option<TimeField>,
    #[serde(default, deserialize_with = "number::if_known")]
    heading: Option<f64>,
    #[serde(default, deserialize_with = "number::if_known")]
    accuracy: Option<f64>,
}

impl FixFields {
    fn read(&self, map: &Map) -> Result<Fix> {
        let Self { lat, lon, heading, accuracy, .. } = *self;
        fields::location((Some(lat), Some(lon), heading), None, (None, None, None))?;
        let point = Point::new(lat, lon).ok_or_else(|| {
            Error::invalid(format!("`lat` must be from -90 to 90 and `lon` from -180 to 180, not {lat} and {lon}"))
        })?;
        let time = self.time.as_ref().map(|time| time.read(map.zone())).transpose()?;
        Ok(Fix { point, time, heading: heading.map(|it| it as f32), accuracy: accuracy.map(|it| it as f32) })
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Match")]
struct Reply {
    /// The metres driven in all parts.
    distance: f64,
    /// The drive, split where no route fits.
    parts: Vec<PartView>,
    /// For each fix its place on the road, or `null` for a wild one.
    points: Vec<Option<Snapped>>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "MatchPart")]
struct PartView {
    distance: f64,
    /// The source ids on its way, from the node nearest to its start to that nearest to its end.
    nodes: Vec<i64>,
    geometry: LineString,
    /// From 0 to 1: how well the fixes fit it.
    confidence: f64,
}

impl Reply {
    fn new(map: &Map, fixes: &[Fix], MatchedTrace { parts, places, .. }: &MatchedTrace) -> Self {
        let view = |part: &Part| {
            let (distance, geometry) = views::shape(map, part.origin, &part.legs);
            let confidence = (part.confidence * 1000.0).round() / 1000.0;
            Some(PartView { distance: distance?, nodes: part.nodes(map), geometry: geometry?, confidence })
        };
        let point = |(fix, place): (&Fix, &Option<Position>)| {
            Snapped::new(
                map,
                Location::Coordinates { lat: fix.point.lat(), lon: fix.point.lon(), heading: None },
                (*place)?,
            )
        };
        let parts: Vec<PartView> = parts.iter().filter_map(view).collect();
        let distance = views::to_centimetres(parts.iter().fold(0.0, |sum, part| sum + part.distance));
        Self { distance, parts, points: fixes.iter().zip(places).map(point).collect() }
    }
}

pub const POST: Describe = |it| {
    it.summary("Find the roads that a trace has driven, and its length")
        .body::<Trace>(json!({"fixes": [{"lat": 42.0008, "lon": -34.9999}, {"lat": 42.005, "lon": -35.001}]}))
        .reply::<Reply>()
};

pub async fn post(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let body = exchange.raw_body(MAX_BYTES).await?;
    let read = move |map: &Map| {
        let read = |(index, Object(fix)): (usize, &Object<FixFields>)| {
            fix.read(map).map_err(|error| error.within(format_args!("`fixes[{index}]`")))
        };
        body.object::<Trace>()?.fixes.iter().enumerate().map(read).collect()
    };
    let encoder = exchange.encoder();
    let encode = move |map: &Map, fixes: &[Fix], matched: MatchedTrace| encoder.with(&Reply::new(map, fixes, &matched));
    Ok(exchange.service.match_trace(read, encode).await?.finish(StatusCode::OK))
}
