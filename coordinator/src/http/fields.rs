//! The fields that several requests share, and their conversion to the service's types.

use std::fmt;

use jiff::tz::TimeZone;
use nearway_import::time;
use nearway_map::{Bounds, Location, Map, Millis, Name, Point, Timestamp};
use nearway_protocol::{Error, Result};
use schemars::JsonSchema;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::body::Object;
use super::results::Claimed;
use crate::service::validate::LOCATION_FORMS;
use crate::service::{NearestQuery, Place, validate};

/// Declares a struct that has a location's fields beside its own. Serde's `flatten` cannot refuse unknown fields.
macro_rules! with_location {
    ($(#[$outer:meta])* $visibility:vis struct $name:ident { $($own:tt)* }) => {
        #[derive(serde::Deserialize, schemars::JsonSchema)]
        $(#[$outer])*
        #[serde(deny_unknown_fields)]
        $visibility struct $name {
            #[serde(default, deserialize_with = "crate::http::number::real", skip_serializing_if = "Option::is_none")]
            pub lat: Option<f64>,
            #[serde(default, deserialize_with = "crate::http::number::real", skip_serializing_if = "Option::is_none")]
            pub lon: Option<f64>,
            #[serde(default, deserialize_with = "crate::http::number::if_known", skip_serializing_if = "Option::is_none")]
            pub heading: Option<f64>,
            #[serde(default, deserialize_with = "crate::http::number::if_known", skip_serializing_if = "Option::is_none")]
            pub accuracy: Option<f64>,
            #[serde(default, deserialize_with = "crate::http::number::whole", skip_serializing_if = "Option::is_none")]
            pub node: Option<i64>,
            #[serde(default, deserialize_with = "crate::http::number::whole", skip_serializing_if = "Option::is_none")]
            pub from_node: Option<i64>,
            #[serde(default, deserialize_with = "crate::http::number::whole", skip_serializing_if = "Option::is_none")]
            pub to_node: Option<i64>,
            #[serde(default, deserialize_with = "crate::http::number::real", skip_serializing_if = "Option::is_none")]
            pub fraction: Option<f64>,
            $($own)*
        }

        impl $name {
            /// `None` if no field of a location is given.
            pub fn location(&self) -> nearway_protocol::Result<Option<nearway_map::Location>> {
                let coordinates = (self.lat, self.lon, self.heading);
                $crate::http::fields::location(coordinates, self.node, (self.from_node, self.to_node, self.fraction))
            }

            /// The location, which must be given, with its accuracy.
            #[allow(dead_code, reason = "an object's location is optional")]
            pub fn place(&self) -> nearway_protocol::Result<$crate::service::Place> {
                let location = $crate::http::fields::required(self.location())?;
                Ok($crate::service::Place { location, accuracy: self.accuracy })
            }
        }
    };
}
pub(super) use with_location;

with_location! {
    #[derive(Default, Serialize)]
    #[schemars(rename = "Location")]
    pub struct LocationFields {}
}

impl From<Location> for LocationFields {
    fn from(location: Location) -> Self {
        match location {
            Location::Coordinates { lat, lon, heading } => {
                Self { lat: Some(lat), lon: Some(lon), heading, ..Self::default() }
            }
            Location::Node(id) => Self { node: Some(id), ..Self::default() },
            Location::Between { from, to, fraction } => {
                Self { from_node: Some(from), to_node: Some(to), fraction: Some(fraction), ..Self::default() }
            }
        }
    }
}

pub fn location(
    coordinates: (Option<f64>, Option<f64>, Option<f64>),
    node: Option<i64>,
    between: (Option<i64>, Option<i64>, Option<f64>),
) -> Result<Option<Location>> {
    let location = match (coordinates, node, between) {
        ((None, None, None), None, (None, None, None)) => return Ok(None),
        ((Some(lat), Some(lon), heading), None, (None, None, None)) => Location::Coordinates { lat, lon, heading },
        ((None, None, None), Some(id), (None, None, None)) => Location::Node(id),
        ((None, None, None), None, (Some(from), Some(to), Some(fraction))) => Location::Between { from, to, fraction },
        ((None, None, Some(_)), ..) => return Err(Error::invalid("`heading` goes only with `lat` and `lon`")),
        ((lat, ..), None, (None, None, None)) => {
            return Err(Error::invalid(format!(
                "`{}` is missing from the location",
                if lat.is_some() { "lon" } else { "lat" }
            )));
        }
        ((None, None, None), None, _) => {
            return Err(Error::invalid("`from_node`, `to_node` and `fraction` go together"));
        }
        _ => return Err(Error::invalid(format!("give one location, not parts of several: {LOCATION_FORMS}"))),
    };
    validate::location(&location).map(|()| Some(location))
}

pub fn required(location: Result<Option<Location>>) -> Result<Location> {
    location?.ok_or_else(validate::missing_location)
}

/// The field `k`.
pub fn result_count(k: Option<i64>) -> Result<usize> {
    validate::count("k", k.unwrap_or(10), validate::MAX_ITEMS)
}

/// A limit on a driving time. One that is absent, or longer than any trip, becomes [`Millis::MAX`].
pub fn time_limit(field: &str, seconds: Option<f64>) -> Result<Millis> {
    let (Some(seconds), max) = (seconds, Millis::MAX.seconds()) else { return Ok(Millis::MAX) };
    validate::driving_time(field, if seconds.is_finite() { seconds.min(max) } else { seconds }, max)
}

pub fn bbox(map: &Map, text: &str) -> Result<Bounds> {
    map.bounds().ok_or_else(|| Error::invalid("`bbox` cannot be used, since this map has no coordinates"))?;
    let edges: Option<Vec<f64>> = text.split(',').map(|edge| edge.trim().parse().ok()).collect();
    // The view of a map that is zoomed far out reaches beyond the globe.
    let corner = |lat: f64, lon: f64| Point::new(lat.clamp(-90.0, 90.0), lon.clamp(-180.0, 180.0));
    let bounds = match edges.as_deref() {
        Some(&[west, south, east, north]) if west <= east && south <= north => {
            corner(south, west).zip(corner(north, east)).and_then(|corners| Bounds::around(<[Point; 2]>::from(corners)))
        }
        _ => None,
    };
    bounds.ok_or_else(|| {
        Error::invalid("`bbox` must be west,south,east,north in degrees, with west and south the lesser")
    })
}

/// The origin and the destination of a route.
pub fn ends(origin: &Object<LocationFields>, destination: &Object<LocationFields>) -> Result<[Place; 2]> {
    let read = |field, Object(end): &Object<LocationFields>| end.place().map_err(|error| error.within(field));
    Ok([read("`origin`", origin)?, read("`destination`", destination)?])
}

/// Declares a struct that has the fields by which every kind of search chooses objects, and `query`, which reads them.
/// The first name is that of a macro to declare it with.
macro_rules! with_filter {
    ($declare:ident: $(#[$outer:meta])* $visibility:vis struct $name:ident { $($own:tt)* }) => {
        $declare! {
            $(#[$outer])*
            $visibility struct $name {
                r#where: Option<Vec<String>>,
                exclude: Option<Vec<$crate::http::fields::Id>>,
                zone: Option<$crate::http::fields::Ids>,
                not_zone: Option<$crate::http::fields::Ids>,
                max_age: Option<f64>,
                $($own)*
            }
        }

        impl $name {
            fn filtered(&self, place: $crate::service::Place, max_eta: Option<f64>) -> nearway_protocol::Result<$crate::service::NearestQuery> {
                let query = $crate::http::fields::query(place, &self.r#where, &self.exclude, max_eta)?;
                $crate::http::fields::narrowed(query, [&self.zone, &self.not_zone], self.max_age)
            }
        }
    };
}
pub(super) use with_filter;

fn names(ids: &[Id]) -> Vec<Name> {
    ids.iter().map(|id| id.0.clone()).collect()
}

pub fn query(
    place: Place,
    conditions: &Option<Vec<String>>,
    excluded: &Option<Vec<Id>>,
    max_eta: Option<f64>,
) -> Result<NearestQuery> {
    let excluded = names(excluded.as_deref().unwrap_or_default());
    let query = NearestQuery::new(place, 1).filtered(conditions.as_deref().unwrap_or_default(), excluded)?;
    Ok(NearestQuery { max_eta: time_limit("max_eta", max_eta)?, ..query })
}

/// Applies the fields `zone`, `not_zone` and `max_age`.
pub fn narrowed(query: NearestQuery, zones: [&Option<Ids>; 2], max_age: Option<f64>) -> Result<NearestQuery> {
    let query = query.in_zones(zones.map(|ids| ids.as_ref().map(|ids| names(&ids.0)).unwrap_or_default()))?;
    let Some(seconds) = max_age else { return Ok(query) };
    Ok(query.with_max_age(validate::span("max_age", seconds)?))
}

/// The field `next` of a query.
#[derive(Clone, Copy, Deserialize, PartialEq, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline, description = "With `ignore`, a busy vehicle is timed from where it is")]
pub enum NextUse {
    Include,
    Ignore,
}

/// A field that only replies have, so that a listing can be written back.
#[derive(Deserialize, JsonSchema)]
#[schemars(inline, description = "As a listing gives it; it is passed over")]
pub struct Ignored(#[schemars(with = "serde_json::Value")] IgnoredAny);

/// A list of ids. In a body, one id may stand alone.
#[derive(JsonSchema)]
#[schemars(inline, description = "")]
pub struct Ids(pub Vec<Id>);

impl<'de> Deserialize<'de> for Ids {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;
        impl<'de> Visitor<'de> for OneOrMany {
            type Value = Vec<Id>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list of ids")
            }

            fn visit_str<E>(self, text: &str) -> Result<Vec<Id>, E> {
                Ok(vec![Id(text.into())])
            }

            fn visit_u64<E>(self, number: u64) -> Result<Vec<Id>, E> {
                Ok(vec![Id(number.to_string().into())])
            }

            fn visit_seq<A: SeqAccess<'de>>(self, ids: A) -> Result<Vec<Id>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(ids))
            }

            fn visit_newtype_struct<D: Deserializer<'de>>(self, value: D) -> Result<Vec<Id>, D::Error> {
                value.deserialize_any(self)
            }
        }
        // A query string answers this with the repeats of its parameter.
        deserializer.deserialize_newtype_struct("Ids", OneOrMany).map(Self)
    }
}

/// Applies the fields `claimed` and `only`. Objects that are named count, claimed or not, unless `claimed` is given.
pub fn shortlisted(query: NearestQuery, claimed: &Option<Claimed>, only: &Option<Vec<Id>>) -> Result<NearestQuery> {
    let include_claimed = claimed.as_ref().map_or(only.is_some(), |claimed| *claimed == Claimed::Include);
    let query = NearestQuery { include_claimed, ..query };
    let Some(ids) = only else { return Ok(query) };
    query.limited_to(names(ids))
}

/// Distinguishes a field that is `null` from one that is absent, together with `#[serde(default)]`.
pub fn nullable<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// An id or key: text, or a whole number that stands for its digits.
#[derive(Clone, Debug, JsonSchema)]
#[schemars(inline, extend("type" = ["string", "integer"]), description = "")]
pub struct Id(pub Name);

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrDigits;
        impl Visitor<'_> for TextOrDigits {
            type Value = Id;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a text or a whole number")
            }

            fn visit_str<E>(self, text: &str) -> Result<Id, E> {
                Ok(Id(text.into()))
            }

            fn visit_u64<E>(self, number: u64) -> Result<Id, E> {
                Ok(Id(smol_str::format_smolstr!("{number}")))
            }

            fn visit_i64<E>(self, number: i64) -> Result<Id, E> {
                Ok(Id(smol_str::format_smolstr!("{number}")))
            }
        }
        deserializer.deserialize_any(TextOrDigits)
    }
}

/// The field `traffic`.
#[derive(Clone, Copy, Deserialize, PartialEq, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub enum TrafficUse {
    Include,
    Ignore,
}

/// A time as it was written. Reading it needs the map's time zone.
#[derive(Clone, Debug, JsonSchema)]
#[schemars(untagged, rename = "Time", description = "Unix seconds, or RFC 3339; without an offset, in the map's zone")]
pub enum TimeField {
    Unix(f64),
    Text(String),
}

impl TimeField {
    /// Reads it as an object's `time`.
    pub fn read(&self, zone: &TimeZone) -> Result<Timestamp> {
        self.moment(zone).map_err(|error| error.within("`time`"))
    }

    pub fn moment(&self, zone: &TimeZone) -> Result<Timestamp> {
        let read = match self {
            Self::Unix(number) => time::from_unix(*number),
            Self::Text(text) => time::parse(text, zone),
        };
        read.map_err(Error::invalid)
    }
}

impl<'de> Deserialize<'de> for TimeField {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrNumber;
        impl Visitor<'_> for TextOrNumber {
            type Value = TimeField;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a time in RFC 3339 or in Unix seconds")
            }

            fn visit_str<E>(self, text: &str) -> Result<TimeField, E> {
                Ok(TimeField::Text(text.into()))
            }

            fn visit_f64<E>(self, number: f64) -> Result<TimeField, E> {
                Ok(TimeField::Unix(number))
            }

            fn visit_u64<E>(self, number: u64) -> Result<TimeField, E> {
                Ok(TimeField::Unix(number as f64))
            }

            fn visit_i64<E>(self, number: i64) -> Result<TimeField, E> {
                Ok(TimeField::Unix(number as f64))
            }
        }
        deserializer.deserialize_any(TextOrNumber)
    }
}
