//! `/v1/collections/{c}/objects`.

use std::collections::BTreeMap;
use std::sync::Arc;

use actix_web::HttpResponse;
use nearway_import::time::Rfc3339;
use nearway_map::{Map, Name, Timestamp};
use nearway_protocol::{
    Code, Error, NextChange, ObjectEdit, ObjectRecord, Props, PropsChange, PropsEdit, Result, Wait, WriteMode,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::http::bulk::object::ObjectFields;
use crate::http::bulk::{self, BulkParams, MAX_BULK_BYTES};
use crate::http::exchange::Exchange;
use crate::http::fields::{self, LocationFields};
use crate::http::openapi::Describe;
use crate::http::paging::{self, PageParams};
use crate::http::views::{BulkReply, ColumnsTaken, PropsSchema, Snapped};
use crate::service::Rows;
use crate::service::validate::MAX_LISTED_OBJECTS;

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
    /// The zones that it is in, each with the time since when.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    zones: BTreeMap<Name, Rfc3339>,
    /// In a zone's listing: since when it is inside.
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<Rfc3339>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    at: Option<Rfc3339>,
}

/// The object after a write, or only its id if the write came too late for there to be one.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum Written {
    Stored(Box<View>),
    Gone { id: Name, stale: bool },
}

impl View {
    fn new(map: &Map, ObjectRecord { id, place, time, props, next, claim, zones }: ObjectRecord) -> Self {
        Self {
            id,
            location: place.location.into(),
            time: Rfc3339(time),
            props,
            snapped: place.position.and_then(|position| Snapped::new(map, place.location, position)),
            claim,
            zones: zones.iter().map(|(zone, since)| (zone.clone(), Rfc3339(*since))).collect(),
            since: None,
            off_road: place.position.is_none() || next.as_ref().is_some_and(|next| next.place.position.is_none()),
            next: next.map(|next| NextView {
                location: next.place.location.into(),
                delay: next.wait.left_at(Timestamp::now()).seconds(),
                at: if let Wait::Until(at) = next.wait { Some(Rfc3339(at)) } else { None },
            }),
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
    let (after, limit) = PageParams { limit, cursor }.read()?;
    let page = exchange.service.list(&exchange.collection, after, within, limit).await?;
    let next = paging::next(&page, |last| last.id.clone());
    exchange.ok(&Listing { objects: page.items.into_iter().map(|object| View::new(map, object)).collect(), next })
}

pub const QUEUE: Describe = |it| {
    it.summary("List the objects in a zone, the longest inside first")
        .params_without_blanks::<PageParams>(json!({}))
        .reply::<Listing>()
};

pub async fn queue(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let ((after, limit), zone) = (exchange.params_without_blanks::<PageParams>()?.read()?, &exchange.name);
    let place =
        |key: Name| key.split_once(' ').and_then(|(since, id)| Some((Timestamp(since.parse().ok()?), id.into())));
    let after = after.map(|key| place(key).ok_or_else(paging::bad_cursor)).transpose()?;
    let page = exchange.service.queue(&exchange.collection, zone, after, limit).await?;
    let next = paging::next(&page, |last| {
        format!("{} {}", last.zones.since(zone).unwrap_or(Timestamp::MIN).0, last.id).into()
    });
    let view = |object: ObjectRecord| View {
        since: object.zones.since(zone).map(Rfc3339),
        ..View::new(exchange.service.map(), object)
    };
    exchange.ok(&Listing { objects: page.items.into_iter().map(view).collect(), next })
}
