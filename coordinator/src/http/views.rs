//! The parts of replies that several routes share. On a map without coordinates, all that needs them is left out.

use nearway_common::driver::Route;
use nearway_common::error::{Code, Error};
use nearway_common::geo::Point;
use nearway_common::location::{Location, Position};
use nearway_common::map::Map;
use serde::Serialize;

use crate::service::Tally;

#[derive(Serialize)]
pub struct Problem {
    title: &'static str,
    status: u16,
    code: Code,
    detail: String,
}

impl Problem {
    pub fn new(Error { code, detail }: &Error) -> Self {
        Self { title: code.title(), status: code.http_status(), code: *code, detail: detail.clone() }
    }
}

#[derive(Serialize)]
pub struct Snapped {
    pub lat: f64,
    pub lon: f64,
    pub distance: f64,
}

impl Snapped {
    pub fn new(map: &Map, given: Location, position: Position) -> Option<Self> {
        let point = map.point_of(position)?;
        let distance = match given {
            Location::Coordinates { lat, lon, .. } => Point::new(lat, lon)?.metres_to(point),
            _ => 0.0,
        };
        Some(Self { lat: point.lat(), lon: point.lon(), distance: to_centimetres(distance) })
    }
}

fn to_centimetres(metres: f64) -> f64 {
    (metres * 100.0).round() / 100.0
}

/// A GeoJSON geometry.
#[derive(Serialize)]
#[serde(tag = "type")]
pub struct LineString {
    coordinates: Vec<[f64; 2]>,
}

#[derive(Serialize)]
pub struct RouteView {
    eta: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<f64>,
    nodes: Vec<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    geometry: Option<LineString>,
}

impl RouteView {
    pub fn new(map: &Map, route: &Route) -> Self {
        let (distance, geometry) = shape(map, route);
        Self { eta: route.eta.seconds(), distance, nodes: map.nodes_along(route.origin, &route.legs), geometry }
    }
}

/// The length and geometry of a route.
pub fn shape(map: &Map, route: &Route) -> (Option<f64>, Option<LineString>) {
    let measure = |line: Vec<Point>| {
        let metres = line.windows(2).map(|ends| ends[0].metres_to(ends[1])).sum();
        (
            to_centimetres(metres),
            LineString { coordinates: line.iter().map(|point| [point.lon(), point.lat()]).collect() },
        )
    };
    map.line_along(route.origin, &route.legs).map(measure).unzip()
}

#[derive(Serialize)]
pub struct BulkReply {
    accepted: usize,
    stale: usize,
    rejected: usize,
    errors: Vec<RowError>,
}

#[derive(Serialize)]
struct RowError {
    row: u32,
    code: Code,
    detail: String,
}

impl From<Tally> for BulkReply {
    fn from(Tally { accepted, stale, rejected, errors }: Tally) -> Self {
        let errors = errors.into_iter().map(|(row, Error { code, detail })| RowError { row, code, detail }).collect();
        Self { accepted, stale, rejected, errors }
    }
}
