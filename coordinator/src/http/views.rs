//! The parts of replies that several routes share. On a map without coordinates, all that needs them is left out.

use std::collections::BTreeMap;
use std::num::NonZero;

use nearway_map::{Leg, Location, Map, Millis, Point, Position, Route};
use nearway_protocol::{Code, Error, Value};
use schemars::JsonSchema;
use serde::Serialize;

use crate::service::BulkReport;

/// How props look in the OpenAPI document.
pub type PropsSchema<V = Value> = BTreeMap<String, V>;

/// For each field, the name of the column from which it was read.
pub type ColumnsTaken = BTreeMap<&'static str, String>;

/// An error, as RFC 9457 has it.
#[derive(Serialize, JsonSchema)]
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

#[derive(Serialize, JsonSchema)]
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

pub fn to_centimetres(metres: f64) -> f64 {
    (metres * 100.0).round() / 100.0
}

/// A GeoJSON geometry.
#[derive(Serialize, JsonSchema)]
pub struct LineString {
    #[schemars(extend("const" = "LineString"))]
    r#type: &'static str,
    coordinates: Vec<[f64; 2]>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Route")]
pub struct RouteView {
    eta: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<f64>,
    /// The source ids of the nodes passed.
    nodes: Vec<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    geometry: Option<LineString>,
    /// With `via`: the part from each waypoint to the next.
    #[serde(skip_serializing_if = "Option::is_none")]
    legs: Option<Vec<LegView>>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Leg")]
struct LegView {
    eta: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<f64>,
}

impl RouteView {
    pub fn new(map: &Map, route: &Route) -> Self {
        let (distance, geometry) = shape(map, route.origin, &route.legs);
        Self {
            eta: route.eta.seconds(),
            distance,
            nodes: map.nodes_along(route.origin, &route.legs),
            geometry,
            legs: None,
        }
    }

    /// The whole of these routes, driven one after another.
    pub fn of_legs(map: &Map, routes: &[Route]) -> Self {
        let (mut nodes, mut line, mut legs) = (Vec::new(), Vec::new(), Vec::new());
        for Self { eta, distance, nodes: own, geometry, .. } in routes.iter().map(|route| Self::new(map, route)) {
            nodes.extend(own);
            line.extend(geometry.into_iter().flat_map(|it| it.coordinates));
            legs.push(LegView { eta, distance });
        }
        nodes.dedup();
        line.dedup();
        line.extend(line.first().copied().filter(|_| line.len() == 1));
        Self {
            eta: routes.iter().fold(Millis::ZERO, |sum, route| sum + route.eta).seconds(),
            distance: legs.iter().map(|leg| leg.distance).sum::<Option<f64>>().map(to_centimetres),
            nodes,
            geometry: (!line.is_empty()).then_some(LineString { r#type: "LineString", coordinates: line }),
            legs: Some(legs),
        }
    }
}

/// The length and geometry of a drive.
pub fn shape(map: &Map, origin: Position, legs: &[Leg]) -> (Option<f64>, Option<LineString>) {
    let measure = |line: Vec<Point>| {
        let metres = line.windows(2).map(|ends| ends[0].metres_to(ends[1])).sum();
        let coordinates = line.iter().map(|point| [point.lon(), point.lat()]).collect();
        (to_centimetres(metres), LineString { r#type: "LineString", coordinates })
    };
    map.line_along(origin, legs).map(measure).unzip()
}

/// Good rows are stored, whatever the others are like.
#[derive(Serialize, JsonSchema)]
pub struct BulkReply {
    accepted: usize,
    /// Rows that came too late to change anything.
    stale: usize,
    rejected: usize,
    /// Of the rejected rows of traffic or profiles, those with a node that the map lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    off_map: Option<NonZero<usize>>,
    /// The first 100 of the rejected rows.
    errors: Vec<RowError>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    columns: ColumnsTaken,
}

#[derive(Serialize, JsonSchema)]
struct RowError {
    row: u32,
    code: Code,
    detail: String,
}

impl BulkReply {
    pub fn new(BulkReport { accepted, stale, rejected, off_map, errors }: BulkReport, columns: ColumnsTaken) -> Self {
        let errors = errors.into_iter().map(|(row, Error { code, detail })| RowError { row, code, detail }).collect();
        Self { accepted, stale, rejected, off_map: NonZero::new(off_map), errors, columns }
    }
}
