//! Numbers as devices and databases send them: in quotes, or with a stand-in for an unknown value.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use nearway_import::text::excerpt;
use serde::de::{Error, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer};

/// What is written for a heading or an accuracy that is not known.
const UNKNOWN: [&str; 8] = ["", "nan", "na", "n/a", "null", "none", "-", "\\n"];

pub fn means_unknown(text: &str) -> bool {
    UNKNOWN.iter().any(|word| text.trim().eq_ignore_ascii_case(word))
}

/// Receivers report -1 or `NaN` while they stand still.
pub fn known(value: f64) -> Option<f64> {
    Some(value).filter(|&value| value >= 0.0)
}

struct NumberVisitor<T> {
    kind: &'static str,
    may_be_unknown: bool,
    number: PhantomData<T>,
}

impl<'de, T: Deserialize<'de> + FromStr> Visitor<'de> for NumberVisitor<T> {
    type Value = Option<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind)
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_any(self)
    }

    fn visit_none<E>(self) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Self::Value, E> {
        T::deserialize(number.into_deserializer()).map(Some)
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
        T::deserialize(number.into_deserializer()).map(Some)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Self::Value, E> {
        T::deserialize(number.into_deserializer()).map(Some)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        if self.may_be_unknown && means_unknown(text) {
            return Ok(None);
        }
        text.trim()
            .parse()
            .map(Some)
            .map_err(|_| E::custom(format_args!("must be {}, not {:?}", self.kind, excerpt(text))))
    }
}

pub fn real<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    deserializer.deserialize_option(NumberVisitor { kind: "a number", may_be_unknown: false, number: PhantomData })
}

pub fn required_real<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    real(deserializer)?.ok_or_else(|| Error::custom("must be a number, not null"))
}

pub fn whole<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<i64>, D::Error> {
    deserializer.deserialize_option(NumberVisitor {
        kind: "a whole number",
        may_be_unknown: false,
        number: PhantomData,
    })
}

pub fn required_whole<'de, D: Deserializer<'de>>(deserializer: D) -> Result<i64, D::Error> {
    whole(deserializer)?.ok_or_else(|| Error::custom("must be a whole number, not null"))
}

/// A heading or an accuracy.
pub fn if_known<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    let visitor = NumberVisitor { kind: "a number", may_be_unknown: true, number: PhantomData };
    Ok(deserializer.deserialize_option(visitor)?.and_then(known))
}
