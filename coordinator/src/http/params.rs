//! Reads a query string into the same structs as a body. A list is a repeated parameter, and any other may come once.

use std::borrow::Cow;

use nearway_import::text::excerpt;
use nearway_protocol::{Error, Result};
use serde::de::value::{Error as Fault, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Error as _, IntoDeserializer, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};

type Pair<'a> = (Cow<'a, str>, Cow<'a, str>);

/// What a parameter without a value means, as in `cursor=`.
#[derive(Clone, Copy, PartialEq)]
pub enum Blank {
    Value,
    Absent,
}

pub fn pairs(query: &str) -> Result<Vec<Pair<'_>>> {
    if query.contains('%') && percent_encoding::percent_decode_str(query).decode_utf8().is_err() {
        return Err(Error::invalid("the query string is not UTF-8 text"));
    }
    Ok(form_urlencoded::parse(query.as_bytes()).collect())
}

pub fn from_pairs<T: DeserializeOwned>(mut pairs: Vec<Pair>, blank: Blank) -> Result<T> {
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    let params = pairs.chunk_by(|a, b| a.0 == b.0).map(|same| (&*same[0].0, Param(same, blank)));
    T::deserialize(MapDeserializer::new(params)).map_err(|fault: Fault| {
        let detail = fault.to_string().replacen("unknown field", "unknown parameter", 1);
        Error::invalid(detail.replacen("missing field", "missing parameter", 1).replacen("no fields", "none here", 1))
    })
}

/// Every pair with one name; at least one.
#[derive(Clone, Copy)]
struct Param<'a>(&'a [Pair<'a>], Blank);

impl<'a> Param<'a> {
    fn text(self) -> Result<&'a str, Fault> {
        match self.0 {
            [(_, value)] => Ok(value),
            _ => Err(Fault::custom(format_args!("`{}` is given more than once", self.0[0].0))),
        }
    }

    fn read<T: std::str::FromStr>(self, kind: &str) -> Result<T, Fault> {
        let text = self.text()?;
        text.parse()
            .map_err(|_| Fault::custom(format_args!("`{}` must be {kind}, not {:?}", self.0[0].0, excerpt(text))))
    }
}

impl<'de> IntoDeserializer<'de> for Param<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Param<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_str(self.text()?).map_err(|fault: Fault| Fault::custom(format_args!("`{}` {fault}", self.0[0].0)))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let is_absent = self.1 == Blank::Absent && self.0.iter().all(|(_, value)| value.is_empty());
        if is_absent { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_seq(SeqDeserializer::new(self.0.chunks(1).map(|one| Param(one, self.1))))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        // Python spells it `True`.
        let lower_case = self.text()?.to_ascii_lowercase().parse();
        visitor.visit_bool(lower_case.or_else(|_| self.read("true or false"))?)
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_i64(self.read("a whole number")?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_f64(self.read("a number")?)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Fault> {
        let chosen = visitor.visit_enum(self.text()?.into_deserializer());
        chosen.map_err(|fault: Fault| Fault::custom(format_args!("`{}`: {fault}", self.0[0].0)))
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i128 u8 u16 u32 u64 u128 f32 char str string bytes byte_buf unit unit_struct tuple
        tuple_struct map struct identifier ignored_any
    }
}
