//! `/v1/collections/{c}/zones`.

use actix_web::HttpResponse;
use nearway_map::{Name, Point};
use nearway_protocol::{Code, Error, Geometry, Result, Ring, Zone, ZoneSelection};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::http::body::{Body, Media};
use crate::http::bulk::zones::{self, Area, Document, ZoneFields, ZoneParams};
use crate::http::exchange::Exchange;
use crate::http::openapi::Describe;
use crate::http::paging::{self, PageParams};
use crate::http::views::{BulkReply, ColumnsTaken};
use crate::service::validate::MAX_LISTED_OBJECTS;

const MAX_ZONES_BYTES: usize = 32 << 20;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Zone")]
struct View<'a> {
    /// The zone's id.
    id: &'a str,
    /// Its area.
    #[schemars(with = "Area")]
    geometry: Area<&'a Ring>,
    margin: f64,
}

impl<'a> View<'a> {
    fn new(id: &'a str, geometry: &'a Geometry, margin: f64) -> Self {
        Self { id, geometry: Area::of(geometry), margin }
    }

    fn of((id, zone): &'a (Name, Zone)) -> Self {
        Self::new(id, &zone.geometry, zone.margin)
    }
}

fn example() -> Value {
    json!({"type": "Polygon", "coordinates": [[[-35.003, 41.998], [-34.997, 41.998], [-34.997, 42.002], [-35.003, 42.002], [-35.003, 41.998]]]})
}

pub const PUT: Describe =
    |it| it.summary("Create or replace a zone").body::<ZoneFields>(json!({"geometry": example()})).reply::<View>();

pub async fn put(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let fields: ZoneFields = exchange.raw_body(MAX_ZONES_BYTES).await?.read(Body::object).await?;
    if fields.id.as_ref().is_some_and(|id| id.0 != exchange.name) {
        return Err(Error::invalid("`id` in the body is not the one in the path"));
    }
    let draft = fields.into_draft(exchange.name.clone(), None)?;
    exchange.service.put_zone(&exchange.collection, draft.clone()).await?;
    exchange.ok(&View::new(&draft.id, &draft.geometry, draft.margin))
}

pub const PUT_MANY: Describe = |it| {
    let feature = json!({"type": "Feature", "id": "centre", "geometry": example()});
    it.summary("Create or replace many zones")
        .params::<ZoneParams>(json!({}))
        .body::<Document>(json!({"type": "FeatureCollection", "features": [feature]}))
        .reply::<BulkReply>()
};

pub async fn put_many(mut exchange: Exchange<'_>) -> Result<HttpResponse> {
    let (params, body): (ZoneParams, _) = (exchange.params()?, exchange.raw_body(MAX_ZONES_BYTES).await?);
    if body.media != Media::Json {
        return Err(Code::UnsupportedMediaType.because("this route takes application/geo+json or application/json"));
    }
    let report = exchange.service.put_zones(&exchange.collection, move || zones::rows(&body.text()?, &params)).await?;
    exchange.ok(&BulkReply::new(report, ColumnsTaken::new()))
}

pub const GET: Describe = |it| it.summary("Read a zone").reply::<View>();

pub async fn get(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    let page =
        exchange.service.list_zones(&exchange.collection, ZoneSelection::Named(exchange.name.clone()), None, 1).await?;
    exchange.ok(&View::of(page.items.first().ok_or_else(|| Zone::not_found(&exchange.name))?))
}

pub const DELETE: Describe = |it| it.summary("Delete a zone; its objects leave it").no_reply();

pub async fn delete(exchange: Exchange<'_>) -> Result<HttpResponse> {
    exchange.no_params()?;
    exchange.service.remove_zone(&exchange.collection, &exchange.name).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListParams {
    /// With `lon`: only the zones that hold this point.
    lat: Option<f64>,
    lon: Option<f64>,
    /// By default 1,000.
    #[schemars(range(min = 1, max = MAX_LISTED_OBJECTS))]
    limit: Option<i64>,
    cursor: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct Zones<'a> {
    zones: Vec<View<'a>>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
}

pub const LIST: Describe =
    |it| it.summary("List zones by their ids").params_without_blanks::<ListParams>(json!({})).reply::<Zones>();

pub async fn list(exchange: Exchange<'_>) -> Result<HttpResponse> {
    let ListParams { lat, lon, limit, cursor } = exchange.params_without_blanks()?;
    let selection = match (lat, lon) {
        (None, None) => ZoneSelection::All,
        (Some(lat), Some(lon)) if Point::new(lat, lon).is_some() => ZoneSelection::Holding([lon, lat]),
        _ => return Err(Error::invalid("give both `lat`, from -90 to 90, and `lon`, from -180 to 180")),
    };
    let (after, limit) = PageParams { limit, cursor }.read()?;
    let page = exchange.service.list_zones(&exchange.collection, selection, after, limit).await?;
    exchange.ok(&Zones {
        zones: page.items.iter().map(View::of).collect(),
        next: paging::next(&page, |(id, _)| id.clone()),
    })
}
