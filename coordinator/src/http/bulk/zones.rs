//! Zones as they are written: one in a body, or many as a GeoJSON FeatureCollection or as a listing gives them.

use nearway_import::text::excerpt;
use nearway_map::Name;
use nearway_protocol::{Error, Geometry, Result, Ring};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use smallvec::SmallVec;

use crate::http::body;
use crate::http::fields::{Id, Ignored};
use crate::service::{DEFAULT_MARGIN, ZoneDraft};

const MAX_FEATURES: usize = 10_000;

/// A position may have an altitude.
type GivenRing = Vec<SmallVec<[f64; 3]>>;

/// A GeoJSON geometry: longitude before latitude, and each ring closed.
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(tag = "type", content = "coordinates", expecting = "a GeoJSON Polygon or MultiPolygon")]
#[schemars(rename = "Area")]
pub enum Area<R = Ring> {
    Polygon(Vec<R>),
    MultiPolygon(Vec<Vec<R>>),
}

impl<'a> Area<&'a Ring> {
    pub fn of(geometry: &'a Geometry) -> Self {
        let mut polygons = geometry.polygons.iter().map(Vec::from_iter);
        if geometry.is_multi {
            Self::MultiPolygon(polygons.collect())
        } else {
            Self::Polygon(polygons.next().unwrap_or_default())
        }
    }
}

impl Area<GivenRing> {
    fn read(self) -> Result<Geometry> {
        let (polygons, is_multi) = match self {
            Self::Polygon(rings) => (vec![rings], false),
            Self::MultiPolygon(polygons) => (polygons, true),
        };
        let ring = |ring: GivenRing| ring.iter().map(|position| position.first_chunk().copied()).collect();
        let polygons: Option<_> = polygons.into_iter().map(|rings| rings.into_iter().map(ring).collect()).collect();
        let polygons =
            polygons.ok_or_else(|| Error::invalid("`geometry`: a position needs a longitude and a latitude"))?;
        Ok(Geometry::new(polygons, is_multi))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ZoneChange")]
pub struct ZoneFields {
    /// The zone's id.
    pub id: Option<Id>,
    /// Its area.
    #[schemars(with = "Area")]
    geometry: Area<GivenRing>,
    margin: Option<f64>,
    /// A GeoJSON Feature has this and `properties`, which are passed over.
    #[serde(rename = "type")]
    _type: Option<Ignored>,
    #[serde(rename = "properties")]
    _properties: Option<Ignored>,
}

impl ZoneFields {
    pub fn into_draft(self, id: Name, margin: Option<f64>) -> Result<ZoneDraft> {
        Ok(ZoneDraft { id, geometry: self.geometry.read()?, margin: self.margin.or(margin).unwrap_or(DEFAULT_MARGIN) })
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ZoneParams {
    /// The property that names each zone; by default `id`, the feature's own id, or `name`.
    id_column: Option<String>,
    /// For the zones that have no property `margin`.
    margin: Option<f64>,
}

/// A GeoJSON FeatureCollection. `zones`, as a listing has them, may take the place of `features`.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "ZoneFeatures")]
pub struct Document<'a> {
    #[serde(borrow)]
    #[schemars(with = "Option<Vec<Feature>>")]
    features: Option<Vec<&'a RawValue>>,
    #[serde(borrow)]
    #[schemars(with = "Option<Vec<ZoneFields>>")]
    zones: Option<Vec<&'a RawValue>>,
    /// A lone Feature has it.
    #[schemars(skip)]
    geometry: Option<Ignored>,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "ZoneFeature")]
struct Feature {
    /// The zone's id.
    id: Option<Id>,
    properties: Option<serde_json::Map<String, Value>>,
    /// Its area.
    #[schemars(with = "Area")]
    geometry: Area<GivenRing>,
}

impl Feature {
    fn into_draft(self, params: &ZoneParams) -> Result<ZoneDraft> {
        let properties = self.properties.unwrap_or_default();
        let property = |name: &str| {
            let alike =
                || properties.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value);
            properties.get(name).or_else(alike).filter(|value| !value.is_null())
        };
        let text = |name: &str| {
            let whole =
                |value: &Value| value.as_f64().filter(|it| it.fract() == 0.0).map(|it| Id(it.to_string().into()));
            property(name).and_then(|value| Id::deserialize(value).ok().or_else(|| whole(value)))
        };
        let id = params.id_column.as_deref().map_or_else(|| text("id").or(self.id).or_else(|| text("name")), text);
        let Id(id) = id.ok_or_else(|| {
            let names = Vec::from_iter(properties.keys().map(String::as_str)).join(", ");
            Error::invalid(format!(
                "the feature has no id; `id_column` can name one of its properties: {}",
                excerpt(&names)
            ))
        })?;
        let margin =
            property("margin").map(|it| it.as_f64().ok_or_else(|| Error::invalid("`margin` must be a number")));
        Ok(ZoneDraft {
            id,
            geometry: self.geometry.read()?,
            margin: margin.transpose()?.or(params.margin).unwrap_or(DEFAULT_MARGIN),
        })
    }
}

pub fn rows(text: &str, params: &ZoneParams) -> Result<Vec<Result<ZoneDraft>>> {
    let listed = |row: &RawValue| {
        let mut fields: ZoneFields = body::from_json(row.get())?;
        let Id(id) = fields.id.take().ok_or_else(|| Error::invalid("the row has no `id`"))?;
        fields.into_draft(id, params.margin)
    };
    match body::from_json(text)? {
        Document { features: Some(rows), .. } | Document { zones: Some(rows), .. } if rows.len() > MAX_FEATURES => {
            Err(Error::invalid(format!("one request may have {MAX_FEATURES} zones, not {}", rows.len())))
        }
        Document { features: Some(rows), .. } => {
            Ok(rows.into_iter().map(|row| body::from_json::<Feature>(row.get())?.into_draft(params)).collect())
        }
        Document { zones: Some(rows), .. } => Ok(rows.into_iter().map(listed).collect()),
        Document { geometry: Some(_), .. } => {
            Ok(vec![body::from_json::<Feature>(text).and_then(|it| it.into_draft(params))])
        }
        _ => Err(Error::invalid("send a GeoJSON FeatureCollection; this has no `features`")),
    }
}
