//! `GET /v1/roads` and `GET /v1/traffic`: the map and its rows of traffic, for drawing.

use actix_web::HttpResponse;
use nearway_import::time::Rfc3339;
use nearway_map::{Bounds, DirectedSegment, Map, Road, Side, Waypoint};
use nearway_protocol::{Phase, Result, RowInterval};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::exchange::Exchange;
use crate::http::fields;
use crate::http::openapi::Describe;
use crate::service::Speeds;
use crate::service::validate::{self, MAX_LISTED_ROADS};

const DEFAULT_LIMIT: i64 = 20_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Params {
    bbox: Option<String>,
    /// By default 20,000.
    #[schemars(range(min = 1, max = MAX_LISTED_ROADS))]
    limit: Option<i64>,
}

fn view(exchange: &Exchange<'_>) -> Result<(Option<Bounds>, usize)> {
    let Params { bbox, limit } = exchange.params_without_blanks()?;
    let within = bbox.map(|text| fields::bbox(exchange.service.map(), &text)).transpose()?;
    Ok((within, validate::count("limit", limit.unwrap_or(DEFAULT_LIMIT), MAX_LISTED_ROADS)?))
}

/// Alternating longitudes and latitudes.
fn line<'a>(waypoints: impl IntoIterator<Item = &'a Waypoint>) -> Vec<f64> {
    waypoints.into_iter().flat_map(|it| [it.point.lon(), it.point.lat()]).collect()
}

#[derive(Serialize, JsonSchema)]
struct Roads {
    roads: Vec<RoadView>,
    complete: bool,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Road")]
struct RoadView {
    shard: u32,
    hot: bool,
    kmh: u32,
    /// The typical speed at this hour, once anything has been learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    learned_kmh: Option<u32>,
    oneway: bool,
    /// Longitudes and latitudes by turns.
    line: Vec<f64>,
}

impl RoadView {
    fn new(map: &Map, road: &Road, waypoints: &[Waypoint], (kmh, learned_kmh): Speeds) -> Self {
        Self {
            shard: map.region(road.leaf).shard.0,
            hot: map.is_hot(road.leaf),
            kmh,
            learned_kmh,
            oneway: road.sides(None).count() == 1,
            line: if road.is_driven(Side::Forward) { line(waypoints) } else { line(waypoints.iter().rev()) },
        }
    }
}

pub const ROADS: Describe = |it| {
    it.summary("List roads to draw, the fastest if not all fit")
        .params_without_blanks::<Params>(json!({"limit": 100}))
        .reply::<Roads>()
};

pub async fn roads(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (within, limit) = view(&exchange)?;
    let mut listing = exchange.service.list_roads(within, limit, RoadView::new).await?;
    exchange.ok(&Roads { roads: std::mem::take(&mut listing.roads), complete: listing.is_complete })
}

#[derive(Serialize, JsonSchema)]
struct Segments {
    segments: Vec<SegmentView>,
    complete: bool,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Segment")]
struct SegmentView {
    from_node: i64,
    to_node: i64,
    /// `null` if it is closed.
    seconds: Option<f64>,
    base_seconds: f64,
    /// For a row that is not in force yet: when it will be.
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Rfc3339>,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<Vec<f64>>,
}

pub const TRAFFIC: Describe = |it| {
    it.summary("List the rows of traffic that change a time, now or later")
        .params_without_blanks::<Params>(json!({"limit": 100}))
        .reply::<Segments>()
};

pub async fn traffic(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let ((within, limit), map) = (view(&exchange)?, exchange.service.map());
    let (live, complete) = exchange.service.traffic_rows(within, limit).await?;
    let view = |&(of, RowInterval { time, from: start, phase, .. }): &(DirectedSegment, RowInterval)| {
        let [from, to] = [of.side(), of.side().opposite()].map(|side| map.waypoint(of.segment() + side as u32));
        SegmentView {
            from_node: from.id,
            to_node: to.id,
            seconds: time.is_finite().then(|| time.seconds()),
            base_seconds: map.base_time(of).seconds(),
            from: (phase != Phase::InForce).then_some(Rfc3339(start)),
            line: map.bounds().map(|_| line([from, to])),
        }
    };
    exchange.ok(&Segments { segments: live.iter().map(view).collect(), complete })
}
