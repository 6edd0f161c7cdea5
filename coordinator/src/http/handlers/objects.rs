//! `/v1/collections/{c}/objects`.

use std::sync::Arc;

use actix_web::HttpResponse;
use nearway_import::time::Rfc3339;
use nearway_map::{Map, Name};
use nearway_protocol::{
    Code, Error, NextChange, ObjectEdit, ObjectRecord, Props, PropsChange, PropsEdit, Result, WriteMode,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::bulk::object::ObjectFields;
use crate::http::bulk::{self, BulkParams, MAX_BULK_BYTES};
use crate::http::exchange::Exchange;
use crate::http::fields::{self, LocationFields};
use crate::http::openapi::Describe;
use crate::http::views::{BulkReply, ColumnsTaken, PropsSchema, Snapped};
use crate::service::Rows;
use crate::service::validate::{self, MAX_LISTED_OBJECTS};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Object")]
struct View {
    id: Name,
    #[serde(flatten)]
    location: LocationFields,
    time: Rfc3339,
    #[schemars(with = "PropsSchema")]
    props: Props,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<NextView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snapped: Option<Snapped>,
    /// The key of the claim that holds it.
    #[serde(skip_serializing_if = "Option::is_none")]
    claim: Option<Name>,
    /// It was stored under another map and has no road on this one, so no search finds it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    off_road: bool,
    /// This write came too late and changed nothing.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    stale: bool,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Next")]
struct NextView {
    #[serde(flatten)]
    location: LocationFields,
    delay: f64,
}

/// The object after a write, or only its id if the write came too late for there to be one.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum Written {
    Stored(Box<View>),
    Gone { id: Name, stale: bool },
}

impl View {
    fn new(map: &Map, ObjectRecord { id, place, time, props, next, claim }: ObjectRecord) -> Self {
        Self {
            id,
            location: place.location.into(),
            time: Rfc3339(time),
            props,
            snapped: place.position.and_then(|position| Snapped::new(map, place.location, position)),
            claim,
            off_road: place.position.is_none() || next.as_ref().is_some_and(|next| next.place.position.is_none()),
            next: next.map(|next| NextView { location: next.place.location.into(), delay: next.delay.seconds() }),
            stale: false,
        }
    }
}

async fn edit(exchange: &mut Exchange<'_>) -> Result<ObjectEdit> {
    exchange.no_params()?;
    let fields: ObjectFields = exchange.body().await?;
    if fields.id.as_ref().is_some_and(|id| id.0 != exchange.name) {
        return Err(Error::invalid("`id` in the body is not the one in the path"));
    }
    fields.into_edit(exchange.name.clone(), exchange.service.zone())
}

async fn write(exchange: Exchange<'_>, mode: WriteMode, edit: ObjectEdit) -> Result<HttpResponse> {
    let written = exchange.service.write_one(&exchange.collection, mode, edit).await?;
    let stale = written.stale > 0;
    exchange.ok(&match written.object {
        Some(object) => Written::Stored(Box::new(View { stale, ..View::new(exchange.service.map(), *object) })),
        None => Written::Gone { id: exchange.name.clone(), stale },
    })
}

pub const PUT: Describe = |it| {
    it.summary("Create or replace an object")
        .body::<ObjectFields>(json!({"lat": 42.0008, "lon": -34.9999, "heading": 90, "props": {"seats": 7}}))
        .reply::<Written>()
        .locates()
        .errors(&[Code::FutureTime])
};

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let mut edit = edit(&mut exchange).await?;
    edit.next.get_or_insert(NextChange::Clear);
    edit.props = Some(match edit.props {
        Some(PropsChange::Merge(props)) => PropsChange::Replace(props),
        _ => PropsChange::Replace(PropsEdit::default()),
    });
    write(exchange, WriteMode::Put, edit).await
}

pub const PATCH: Describe = |it| {
    it.summary("Change some fields of an object")
        .body::<ObjectFields>(json!({"next": {"lat": 42.005, "lon": -35.001, "delay": 90}}))
        .merge_patch_body()
        .body_note("In every media type, `null` clears `props` or `next`")
        .reply::<Written>()
        .locates()
        .errors(&[Code::FutureTime])
};

pub async fn patch(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let edit = edit(&mut exchange).await?;
    write(exchange, WriteMode::Patch, edit).await
}

pub const GET: Describe = |it| it.summary("Read an object").reply::<View>();

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.ok(&View::new(exchange.service.map(), exchange.service.read(&exchange.collection, &exchange.name).await?))
}

pub const DELETE: Describe = |it| it.summary("Delete an object").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.remove(&exchange.collection, &exchange.name).await?;
    Ok(HttpResponse::NoContent().finish())
}

pub const WRITE_MANY: Describe = |it| {
    // A second JSON type would make generated clients take a list for GeoJSON.
    it.summary("Create or change many objects; each row needs an id")
        .params::<BulkParams>(json!({}))
        .body::<Vec<ObjectFields>>(json!([{"id": "van-2", "lat": 42.005, "lon": -35.001}]))
        .text_body("text/csv", "id,lat,lon,seats\nvan-2,42.005,-35.001,7\n")
        .text_body("application/x-ndjson", r#"{"id":"van-2","lat":42.005,"lon":-35.001}"#)
        .body_note("A GeoJSON FeatureCollection of points is read too, as JSON or as `application/geo+json`")
        .reply::<BulkReply>()
};

pub async fn write_many(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let params: BulkParams = exchange.params()?;
    let body = exchange.raw_body(MAX_BULK_BYTES).await?;
    let permit = exchange.service.admit_bulk_write(body.bytes.len()).await?;
    if body.is_large() {
        let service = Arc::clone(exchange.service);
        let decode = move |write: &dyn Fn(Rows<'_>)| {
            let (text, chosen, mut taken) = (bulk::text(&body)?, params.chosen(), ColumnsTaken::new());
            write(bulk::rows(&body, &text, params.source(&service, &chosen), &mut taken)?);
            Ok(taken)
        };
        let (report, taken) = permit.write_long(&exchange.collection, decode).await?;
        return exchange.ok(&BulkReply::new(report, taken));
    }
    let (text, chosen, mut taken) = (bulk::text(&body)?, params.chosen(), ColumnsTaken::new());
    let rows = bulk::rows(&body, &text, params.source(exchange.service, &chosen), &mut taken)?;
    exchange.ok(&BulkReply::new(permit.write(&exchange.collection, rows).await?, taken))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListParams {
    bbox: Option<String>,
    /// By default 1,000.
    #[schemars(range(min = 1, max = MAX_LISTED_OBJECTS))]
    limit: Option<i64>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Objects")]
struct Listing {
    objects: Vec<View>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
}

pub const LIST: Describe = |it| {
    it.summary("List objects by their ids")
        .params_without_blanks::<ListParams>(json!({"limit": 100}))
        .reply::<Listing>()
};

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (ListParams { bbox, limit, cursor }, map) = (exchange.params_without_blanks()?, exchange.service.map());
    let within = bbox.map(|text| fields::bbox(map, &text)).transpose()?;
    let limit = validate::count("limit", limit.unwrap_or(1000), MAX_LISTED_OBJECTS)?;
    let after =
        cursor.map(|text| id_of(&text).ok_or_else(|| Error::invalid("`cursor` is not one that a listing gave")));
    let page = exchange.service.list(&exchange.collection, after.transpose()?, within, limit).await?;
    let next = page.objects.last().filter(|_| page.has_more).map(|last| cursor_of(&last.id));
    exchange.ok(&Listing { objects: page.objects.into_iter().map(|object| View::new(map, object)).collect(), next })
}

/// The last id of a page in hexadecimal, so that it needs no escaping and outlives a restart.
fn cursor_of(id: &str) -> String {
    id.bytes().map(|byte| format!("{byte:02x}")).collect()
}

fn id_of(cursor: &str) -> Option<Name> {
    let bytes = (0..cursor.len()).step_by(2).map(|at| u8::from_str_radix(cursor.get(at..at + 2)?, 16).ok());
    String::from_utf8(bytes.collect::<Option<_>>()?).ok().map(Name::from)
}
