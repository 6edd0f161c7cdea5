//! Lines in OSRM's three forms, whole or simplified.

use geo::{Coord, LineString, Simplify};
use nearway_map::{Piece, Point};
use schemars::JsonSchema;
use serde::Serialize;

use super::options::Geometries;

/// A simplified line is off by at most this share of its extent: about a pixel, if it fills a screen.
const TOLERANCE: f64 = 1.0 / 1000.0;
/// Douglas and Peucker's method may take the square of a line's length, so it works on so many points at a time.
const MAX_SIMPLIFIED_POINTS: usize = 2000;

/// An encoded polyline, or GeoJSON.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "OsrmGeometry")]
pub enum Line {
    Encoded(String),
    GeoJson(GeoJson),
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "OsrmLineString")]
pub struct GeoJson {
    r#type: &'static str,
    coordinates: Vec<[f64; 2]>,
}

/// The longitude and the latitude, to OSRM's six digits.
pub fn location(point: Point) -> [f64; 2] {
    [point.lon_e7, point.lat_e7].map(|e7| (f64::from(e7) / 10.0).round() / 1e6)
}

/// One more than there are pieces.
pub fn points<'a>(pieces: impl IntoIterator<Item = &'a Piece>) -> Vec<Point> {
    let mut pieces = pieces.into_iter().peekable();
    pieces.peek().map(|first| first.ends[0]).into_iter().chain(pieces.map(|piece| piece.ends[1])).collect()
}

pub fn simplified(points: &[Point]) -> Vec<Point> {
    let Some(&origin) = points.first() else { return Vec::new() };
    let east = origin.lat().to_radians().cos();
    let flat = |point: &Point| Coord { x: (point.lon() - origin.lon()) * east, y: point.lat() - origin.lat() };
    let extent = points.iter().map(flat).map(|at| at.x.abs().max(at.y.abs())).fold(1e-6, f64::max);
    let mut kept = Vec::new();
    for some in points.chunks(MAX_SIMPLIFIED_POINTS) {
        let places = LineString::from_iter(some.iter().map(flat)).simplify_idx(extent * TOLERANCE);
        kept.extend(places.into_iter().map(|place| some[place]));
    }
    kept
}

impl Line {
    pub fn new(points: &[Point], form: Geometries) -> Self {
        let coordinates = points.iter().map(|&point| location(point));
        // It fails only for coordinates that are off the globe.
        let encode =
            |digits| polyline::encode_coordinates(coordinates.clone().map(Coord::from), digits).unwrap_or_default();
        match form {
            Geometries::Polyline => Self::Encoded(encode(5)),
            Geometries::Polyline6 => Self::Encoded(encode(6)),
            Geometries::Geojson => Self::GeoJson(GeoJson { r#type: "LineString", coordinates: coordinates.collect() }),
        }
    }
}
