//! Objects from a GeoJSON FeatureCollection of points. Properties are read as the columns of a table are: an id, a
//! heading and a time by their usual names, and the rest as props.

use nearway_import::table::{Column, is_same_name};
use nearway_import::text::excerpt;
use nearway_map::Name;
use nearway_protocol::{Error, ObjectEdit, PropsChange, PropsEdit, Result, Value};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::columns;
use super::framing::Source;
use super::table::is_moment;
use crate::http::body::Object;
use crate::http::fields::{self, Id, TimeField};
use crate::http::number;
use crate::http::views::ColumnsTaken;

/// GeoJSON allows foreign members, so these structs ignore what they do not know.
#[derive(Deserialize)]
pub struct Feature {
    id: Option<Id>,
    geometry: Option<Object<Geometry>>,
    properties: Option<PropsEdit>,
}

#[derive(Deserialize)]
struct Geometry {
    r#type: String,
    coordinates: Option<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Axis(#[serde(deserialize_with = "number::real")] Option<f64>);

/// Properties that are surely the vehicle's id. It may also have a driver, a device and a place.
const VEHICLE_IDS: [&str; 7] = ["vehicle_id", "car_id", "taxi_id", "cab_id", "van_id", "truck_id", "courier_id"];

/// The property that names the object better than the feature's own `id`, which GIS programs fill with a row number.
/// It must not depend on the feature's place in the file.
fn better_id<'a>(own: &str, counts_from_zero: bool, props: &'a PropsEdit) -> Option<&'a (Name, Option<Value>)> {
    own.rsplit('.').next()?.parse::<u64>().ok()?;
    let called = |name: &&str| props.0.iter().find(|(own, value)| value.is_some() && is_same_name(own, name));
    let others = ["id", "device_id", "driver_id"].iter().filter(|_| counts_from_zero);
    VEHICLE_IDS.iter().chain(others).find_map(called)
}

impl Feature {
    pub fn is_number_zero(&self) -> bool {
        self.id.as_ref().is_some_and(|Id(id)| id == "0")
    }

    /// Notes in `taken` which properties it has read as fields.
    pub fn into_row(
        self,
        counts_from_zero: bool,
        source: Source,
        mut taken: Option<&mut ColumnsTaken>,
    ) -> Result<ObjectEdit> {
        let Self { id, geometry, properties } = self;
        let mut props = properties.unwrap_or_default();
        let mut note = |field: Column, found: Option<(Name, Option<Value>)>| {
            let (name, value) = found?;
            taken.iter_mut().for_each(|taken| _ = taken.insert(field.name(), name.to_string()));
            value
        };
        let chosen = |field| source.chosen.iter().find(|it| it.0 == field).map(|it| it.1);
        let is_called = |field: Column| {
            move |name: &str| chosen(field).map_or(field.is_called(name), |own| is_same_name(own, name))
        };
        let id = match (chosen(Column::Id), id) {
            (None, Some(Id(own))) => {
                note(Column::Id, better_id(&own, counts_from_zero, &props).cloned()).or(Some(Value::Text(own)))
            }
            _ => note(Column::Id, take(&mut props, is_called(Column::Id))?),
        };
        let id = match id {
            Some(Value::Text(id)) => id,
            Some(Value::Integer(id)) => id.to_string().into(),
            _ => {
                return Err(Error::invalid(
                    "the feature has no text or whole number as its `id`; ?id_column= can name a property",
                ));
            }
        };
        let mut read = |field: Column, may_hold: &dyn Fn(&Value) -> bool| {
            let usual = take(&mut props, is_called(field))?;
            if let Some(name) = chosen(field).filter(|name| !name.is_empty() && usual.is_none()) {
                return Err(Error::invalid(format!(
                    "{}_column is `{}`, which the feature lacks",
                    field.name(),
                    excerpt(name)
                )));
            }
            if usual.is_some() || chosen(field).is_some() {
                return Ok::<_, Error>(note(field, usual));
            }
            let names: Vec<_> = props.0.iter().map(|(name, _)| name).collect();
            let index = columns::recognise(field, &names, |index| props.0[index].1.as_ref().is_some_and(may_hold))?;
            Ok(note(field, index.map(|index| props.0[index].clone())))
        };
        let heading = match read(Column::Heading, &|value| geometry.is_some() && value.number().is_some())? {
            Some(Value::Text(text)) if number::means_unknown(&text) => None,
            Some(Value::Text(text)) => Some(text.trim().parse().ok()),
            other => other.map(|value| value.number()),
        };
        let heading = heading.map(|it| it.ok_or_else(|| Error::invalid("`heading` must be a number"))).transpose()?;
        let is_moment = |value: &Value| match value {
            Value::Text(text) => is_moment(text, source.zone),
            other => other.number().is_some_and(|number| is_moment(&number.to_string(), source.zone)),
        };
        let time = read(Column::Time, &|value| geometry.is_some() && is_moment(value))?.map(|value| match value {
            Value::Text(text) => TimeField::Text(text.into()).read(source.zone),
            other => TimeField::Unix(other.number().unwrap_or(f64::NAN)).read(source.zone),
        });
        let (lon, lat) = geometry.map(|Object(geometry)| geometry.point()).transpose()?.unzip();
        let place = fields::location((lat, lon, heading.and_then(number::known)), None, (None, None, None))?;
        let accuracy = props.0.iter().find(|(name, _)| is_same_name(name, "accuracy"));
        let accuracy =
            accuracy.and_then(|(_, value)| number::known(value.as_ref()?.number()?)).map(|metres| metres as f32);
        let props = (!props.0.is_empty()).then_some(PropsChange::Merge(props));
        Ok(ObjectEdit {
            id,
            time: time.transpose()?,
            place: place.map(Into::into),
            accuracy,
            props,
            ..ObjectEdit::default()
        })
    }
}

/// Removes the property that has a meaning of its own.
fn take(props: &mut PropsEdit, is_called: impl Fn(&str) -> bool) -> Result<Option<(Name, Option<Value>)>> {
    let mut found = props.0.extract_if(.., |(name, _)| is_called(name));
    match (found.next(), found.next()) {
        (Some((one, _)), Some((other, _))) => {
            Err(Error::invalid(format!("`{one}` and `{other}` mean the same; rename one")))
        }
        (only, _) => Ok(only),
    }
}

impl Geometry {
    /// Longitude and latitude. A height is ignored.
    fn point(&self) -> Result<(f64, f64)> {
        if self.r#type != "Point" {
            return Err(Error::invalid(format!("`geometry` must be a Point, not a {}", self.r#type)));
        }
        let axes = self.coordinates.as_ref().and_then(|axes| serde_json::from_str::<Vec<Axis>>(axes.get()).ok());
        match axes.as_deref() {
            Some(&[Axis(Some(lon)), Axis(Some(lat)), ..]) => Ok((lon, lat)),
            _ => Err(Error::invalid("`geometry.coordinates` must be a longitude and a latitude")),
        }
    }
}
