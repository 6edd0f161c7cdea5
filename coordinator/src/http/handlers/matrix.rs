//! `/v1/matrix`.

use std::fmt;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use nearway_map::Millis;
use nearway_map::minplus::{Table, TimeAndLength, Weight};
use nearway_protocol::driver::OverlayWeight;
use nearway_protocol::{Code, Collection, Error, Result};
use nearway_runtime::schedule::TimeSlice;
use schemars::JsonSchema;
use serde::de::{IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::json;

use super::routes::{RouteParams, WaypointFields};
use crate::http::body::{Body, Object};
use crate::http::exchange::Exchange;
use crate::http::fields::{TimeField, TrafficUse};
use crate::http::json::{WriteJson, write_decimal};
use crate::http::openapi::Describe;
use crate::http::reply::Encoder;
use crate::service::{MAX_MATRIX_PLACES, MatrixPermit, Waypoint};
use crate::tasks;

/// Room for the most places, with all their digits.
const MAX_BYTES: usize = 16 << 20;
/// Encoding this many takes about half a millisecond.
const MAX_INLINE_CELLS: usize = 25_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct MatrixRequest {
    /// Where the trips begin.
    #[schemars(with = "Vec<WaypointFields>")]
    sources: WaypointList,
    /// Where they end. By default the sources.
    #[schemars(with = "Option<Vec<WaypointFields>>")]
    destinations: Option<WaypointList>,
    /// Adds `distances`.
    include: Option<MatrixInclude>,
    snap_radius: Option<f64>,
    depart_at: Option<TimeField>,
    traffic: Option<TrafficUse>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
enum MatrixInclude {
    Distance,
}

/// Entries beyond the limit are only counted, so that a list which will be refused takes no more memory.
struct WaypointList {
    entries: Vec<WaypointFields>,
    length: usize,
}

impl<'de> Deserialize<'de> for WaypointList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct List;
        impl<'de> Visitor<'de> for List {
            type Value = WaypointList;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an array")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<WaypointList, A::Error> {
                let mut list = WaypointList { entries: Vec::new(), length: 0 };
                while list.length < MAX_MATRIX_PLACES {
                    let Some(Object(fields)) = items.next_element()? else { return Ok(list) };
                    list.entries.push(fields);
                    list.length += 1;
                }
                while let Some(IgnoredAny) = items.next_element()? {
                    list.length += 1;
                }
                Ok(list)
            }
        }
        deserializer.deserialize_seq(List)
    }
}

impl WaypointList {
    async fn read(self, field: &str) -> Result<Vec<Waypoint>> {
        let (mut waypoints, mut slice) = (Vec::with_capacity(self.length), TimeSlice::begin());
        for (index, fields) in self.entries.into_iter().enumerate() {
            slice.yield_if_spent().await;
            waypoints.push(fields.read().map_err(|error: Error| error.within(format_args!("`{field}[{index}]`")))?);
        }
        Ok(waypoints)
    }
}

/// The reply is encoded row by row, so this only describes it.
#[derive(Serialize, JsonSchema)]
#[schemars(description = "")]
struct Matrix {
    /// A row for each source, with the seconds to each destination, or `null` where there is no route.
    etas: Vec<Vec<Option<f64>>>,
    /// The same in metres, if they are asked for and the map has coordinates.
    #[serde(skip_serializing_if = "Option::is_none")]
    distances: Option<Vec<Vec<Option<f64>>>>,
}

struct Row<'a, W> {
    cells: &'a [W],
    is_distance: bool,
}

impl<W: Weight> Row<'_, W> {
    fn values(&self) -> impl Iterator<Item = Option<f64>> {
        let value = |cell: W| if self.is_distance { cell.metres() } else { Some(cell.time().seconds()) };
        self.cells.iter().map(move |&cell| value(cell).filter(|_| cell < W::NEVER))
    }
}

impl<W: Weight> Serialize for Row<'_, W> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.values())
    }
}

impl<W: Weight> WriteJson for Row<'_, W> {
    fn write_json(&self, json: &mut Vec<u8>) -> bool {
        json.push(b'[');
        for value in self.values() {
            match value {
                Some(value) => write_decimal::<3>(json, value),
                None => json.extend_from_slice(b"null"),
            }
            json.push(b',');
        }
        json.pop_if(|last| *last == b',');
        json.push(b']');
        true
    }
}

pub const POST: Describe = |it| {
    it.summary("Find the times between many places")
        .params::<RouteParams>(json!({}))
        .body::<MatrixRequest>(json!({
            "sources": [{"lat": 42.0008, "lon": -34.9999}, {"lat": 42.005, "lon": -35.001}], "include": "distance"
        }))
        .reply::<Matrix>()
        .locates()
        .errors(&[Code::NotFound])
};

pub async fn post(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let params: RouteParams = exchange.params()?;
    let request: MatrixRequest = exchange.raw_body(MAX_BYTES).await?.read(Body::object).await?;
    let radius = request.snap_radius.or(params.snap_radius).unwrap_or(Collection::DEFAULT_SNAP_RADIUS);
    let departure = exchange.departure(request.depart_at.as_ref(), request.traffic.or(params.traffic))?;
    let size = [request.sources.length, request.destinations.as_ref().unwrap_or(&request.sources).length];
    let permit = exchange.service.admit_matrix(size, departure.as_ref()).await?;
    let sources = request.sources.read("sources").await?;
    let destinations = match request.destinations {
        Some(list) => Some(list.read("destinations").await?),
        None => None,
    };
    let (ends, encoder) = ((&sources[..], destinations.as_deref(), radius), exchange.encoder());
    let encoded = match request.include.filter(|_| exchange.service.map().bounds().is_some()) {
        Some(MatrixInclude::Distance) => compute::<TimeAndLength>(&permit, ends, encoder).await?,
        None => compute::<Millis>(&permit, ends, encoder).await?,
    };
    Ok(encoded.finish(StatusCode::OK))
}

async fn compute<W: OverlayWeight>(
    permit: &MatrixPermit<'_>,
    (sources, destinations, radius): (&[Waypoint], Option<&[Waypoint]>, f64),
    encoder: Encoder,
) -> Result<Encoder> {
    let cells: Table<W> = Box::pin(permit.matrix(sources, destinations, radius)).await?;
    let [rows, columns] = cells.size();
    let encode = move || {
        let list =
            |is_distance| Vec::from_iter((0..rows as u32).map(|row| Row { cells: cells.weights(row), is_distance }));
        let distances = W::ZERO.metres().map(|_| ("distances", list(true)));
        encoder.with_lists(&Vec::from_iter([("etas", list(false))].into_iter().chain(distances)))
    };
    if rows * columns.max(1) > MAX_INLINE_CELLS { tasks::decode(encode).await } else { encode() }
}
