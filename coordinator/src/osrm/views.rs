//! OSRM's replies. Times are seconds and lengths metres, mostly to one decimal place.

use nearway_map::{DirectedSegment, Map, Millis, Piece, Point, Snap};
use schemars::JsonSchema;
use serde::Serialize;

use super::lines::{self, Line, location};
use super::options::{Overview, Request};
use super::steps::{self, Step};

pub const OK: &str = "Ok";

/// Declares a struct whose fields after `..` are left out if they are `None`.
macro_rules! view {
    ($(#[$meta:meta])* $name:ident $(<$life:lifetime>)? as $title:literal {
        $($(#[$note:meta])* $field:ident: $type:ty,)* .. $($(#[$remark:meta])* $optional:ident: $other:ty,)*
    }) => {
        $(#[$meta])*
        #[derive(Serialize, JsonSchema)]
        #[schemars(rename = $title)]
        pub struct $name $(<$life>)? {
            $($(#[$note])* pub $field: $type,)*
            $($(#[$remark])* #[serde(skip_serializing_if = "Option::is_none")] pub $optional: Option<$other>,)*
        }
    };
}

view! { Routes<'a> as "OsrmRoutes" { code: &'static str, routes: [Route<'a>; 1], .. waypoints: Vec<Waypoint<'a>>, } }
view! { Trips<'a> as "OsrmTrips" { code: &'static str, trips: [Route<'a>; 1], .. waypoints: Vec<Waypoint<'a>>, } }
view! { Nearest<'a> as "OsrmNearest" { code: &'static str, .. waypoints: NearestWaypoints<'a>, } }
view! {
    Matches<'a> as "OsrmMatches" {
        code: &'static str,
        matchings: Vec<Route<'a>>,
        ..
        /// `null` for a fix that is in no matching.
        tracepoints: Vec<Option<Tracepoint<'a>>>,
    }
}
view! {
    Table<'a> as "OsrmTable" {
        code: &'static str,
        ..
        /// A row for each source, with `null` where there is no route.
        #[schemars(with = "Option<Vec<Vec<Option<f64>>>>")]
        durations: Cells<'a>,
        #[schemars(with = "Option<Vec<Vec<Option<f64>>>>")]
        distances: Cells<'a>,
        sources: Vec<Waypoint<'a>>,
        destinations: Vec<Waypoint<'a>>,
        /// The row and the column of each cell that goes by `fallback_speed`.
        fallback_speed_cells: Vec<[u32; 2]>,
    }
}
view! {
    Waypoint<'a> as "OsrmWaypoint" {
        /// The longitude and the latitude on the road.
        location: [f64; 2],
        name: &'a str,
        /// From the given coordinate, in metres.
        distance: f64,
        ..
        hint: &'static str,
        nodes: [i64; 2],
        trips_index: usize,
        waypoint_index: usize,
    }
}
view! {
    Tracepoint<'a> as "OsrmTracepoint" {
        location: [f64; 2],
        name: &'a str,
        distance: f64,
        matchings_index: usize,
        /// `null` unless a leg ends at it.
        waypoint_index: Option<usize>,
        /// Always 0.
        alternatives_count: usize,
        ..
        hint: &'static str,
    }
}
view! {
    Route<'a> as "OsrmRoute" {
        #[serde(flatten)]
        totals: Totals,
        weight_name: &'static str,
        legs: Vec<RouteLeg<'a>>,
        ..
        /// Its line.
        geometry: Line,
        /// Of a matching, from 0 to 1.
        confidence: f64,
    }
}
view! {
    RouteLeg<'a> as "OsrmLeg" {
        #[serde(flatten)]
        totals: Totals,
        summary: String,
        steps: Vec<Step<'a>>,
        ..
        annotation: Annotation,
        /// Its line.
        geometry: Line,
    }
}
view! {
    /// An entry for each segment, without the time of turns. `nodes` has one more.
    Annotation as "OsrmAnnotation" {
        ..
        duration: Vec<f64>,
        distance: Vec<f64>,
        speed: Vec<f64>,
        weight: Vec<f64>,
        nodes: Vec<i64>,
        datasources: Vec<u8>,
        metadata: Metadata,
    }
}
view! { Metadata as "OsrmMetadata" { datasource_names: [&'static str; 2], .. } }
view! { Totals as "OsrmTotals" { duration: f64, distance: f64, weight: f64, .. } }

/// For several coordinates, a list for each.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum NearestWaypoints<'a> {
    One(Vec<Waypoint<'a>>),
    Several(Vec<Vec<Waypoint<'a>>>),
}

/// A table whose cells are computed as they are written.
pub struct Cells<'a> {
    pub size: [usize; 2],
    pub cell: &'a dyn Fn(usize, usize) -> Option<f64>,
}

impl Serialize for Cells<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let row = |row| Vec::from_iter((0..self.size[1]).map(|column| (self.cell)(row, column).map(tenths)));
        serializer.collect_seq((0..self.size[0]).map(row))
    }
}

pub fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

fn thousandths(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

pub fn name_of(map: &Map, of: DirectedSegment) -> &str {
    map.name(map.waypoint(of.segment()).road).unwrap_or_default()
}

impl Totals {
    fn new(seconds: f64, metres: f64) -> Self {
        Self { duration: tenths(seconds), distance: tenths(metres), weight: tenths(seconds) }
    }

    pub fn of(pieces: &[Piece]) -> Self {
        Self::new(seconds(pieces), metres(pieces))
    }
}

fn seconds(pieces: &[Piece]) -> f64 {
    pieces.iter().map(|piece| piece.time.seconds() + piece.turn.seconds()).sum()
}

fn metres(pieces: &[Piece]) -> f64 {
    pieces.iter().map(|piece| piece.metres).sum()
}

impl<'a> Waypoint<'a> {
    pub fn new(map: &'a Map, request: &Request, given: Point, snap: Snap) -> Self {
        let Piece { of, ends: [at, _], .. } = map.standing_at(snap);
        let (name, distance) = (name_of(map, of), thousandths(given.metres_to(at)));
        let hint = (request.options.generate_hints != Some(false)).then_some("");
        Self { location: location(at), name, distance, hint, nodes: None, trips_index: None, waypoint_index: None }
    }

    /// Those of some coordinates, unless the request skips them.
    pub fn all(
        map: &'a Map,
        request: &Request,
        snaps: &[Snap],
        indices: impl Iterator<Item = usize>,
    ) -> Option<Vec<Self>> {
        let waypoint = |index: usize| Self::new(map, request, request.places[index].point, snaps[index]);
        (!request.options.skip_waypoints).then(|| indices.map(waypoint).collect())
    }
}

impl Annotation {
    fn new(map: &Map, request: &Request, pieces: &[Piece]) -> Self {
        let list = |name, value: fn(&Piece) -> f64| request.annotates(name).then(|| pieces.iter().map(value).collect());
        let speed = |it: &Piece| if it.time > Millis::ZERO { tenths(it.metres / it.time.seconds()) } else { 0.0 };
        let is_live = |piece: &Piece| u8::from(piece.time.0.abs_diff(map.base_time(piece.of).share(piece.share).0) > 1);
        let first_node = pieces.first().map(|first| map.node_pair(first.of).0);
        let nodes = first_node.into_iter().chain(pieces.iter().map(|piece| map.node_pair(piece.of).1));
        let has_sources = request.annotates("datasources");
        Self {
            duration: list("duration", |piece| piece.time.seconds()),
            distance: list("distance", |piece| thousandths(piece.metres)),
            speed: list("speed", speed),
            weight: list("weight", |piece| piece.time.seconds()),
            nodes: request.annotates("nodes").then(|| nodes.collect()),
            datasources: has_sources.then(|| pieces.iter().map(is_live).collect()),
            metadata: has_sources.then_some(Metadata { datasource_names: ["map", "live"] }),
        }
    }
}

/// The drive from one waypoint to the next.
pub struct LegDrive {
    /// At least one.
    pub pieces: Vec<Piece>,
    /// The seconds that it takes, if the pieces do not have their live times.
    pub seconds: Option<f64>,
}

impl<'a> Route<'a> {
    pub fn new(map: &'a Map, request: &Request, drives: &[LegDrive]) -> Self {
        let (form, overview) = (request.options.geometries, request.options.overview);
        let seconds = |drive: &LegDrive| drive.seconds.unwrap_or_else(|| seconds(&drive.pieces));
        let leg = |drive: &LegDrive| {
            let steps = if request.options.steps { steps::steps(map, &drive.pieces, form) } else { Vec::new() };
            RouteLeg {
                totals: Totals::new(seconds(drive), metres(&drive.pieces)),
                summary: steps::summary(&steps),
                steps,
                annotation: (!request.annotations.is_empty()).then(|| Annotation::new(map, request, &drive.pieces)),
                geometry: (overview == Overview::ByLegs).then(|| Line::new(&lines::points(&drive.pieces), form)),
            }
        };
        let points = || lines::points(drives.iter().flat_map(|drive| &drive.pieces));
        let geometry = match overview {
            Overview::Simplified => Some(Line::new(&lines::simplified(&points()), form)),
            Overview::Full => Some(Line::new(&points(), form)),
            Overview::False | Overview::ByLegs => None,
        };
        let totals = Totals::new(drives.iter().map(seconds).sum(), drives.iter().map(|it| metres(&it.pieces)).sum());
        Self { totals, weight_name: "duration", legs: drives.iter().map(leg).collect(), geometry, confidence: None }
    }
}
