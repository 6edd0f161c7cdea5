//! The rows of a JSON body: an array, one object a line, a single object, or GeoJSON.
//!
//! Rows are decoded as they are asked for, so a long body costs no memory beyond its own text.

use std::fmt;

use nearway_protocol::{Error, ObjectEdit, Result};
use serde::de::{IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::framing::{MAX_ROW_BYTES, Source, bounded, numbered};
use super::geojson::Feature;
use super::object::ObjectFields;
use crate::http::body::{self, Object};
use crate::http::views::ColumnsTaken;
use crate::service::Rows;

const FORMATS: &str =
    "send an array of objects, one object a line, a FeatureCollection, or CSV with Content-Type: text/csv";
/// How far down a whole row is looked for, in a body that is not one JSON value.
const LINES_TRIED: usize = 10;
const USUAL_ROW_BYTES: usize = 44;

/// GeoJSON allows foreign members, so this ignores what it does not know.
#[derive(Deserialize)]
struct Document<'a> {
    #[serde(borrow)]
    r#type: Option<&'a RawValue>,
    #[serde(borrow)]
    features: Option<&'a RawValue>,
    /// As a listing has them.
    #[serde(borrow)]
    objects: Option<&'a RawValue>,
}

/// For a body whose `Content-Type` does not tell which of the forms it has.
pub fn rows<'a>(text: &'a str, source: Source<'a>, taken: &mut ColumnsTaken) -> Result<Rows<'a>> {
    let object = move |row: Result<ObjectFields>| row?.into_row(source.zone);
    let mut from_features = |mut features: Rows<'a, Feature>| -> Rows<'a> {
        let first = features.next();
        let counts_from_zero =
            first.as_ref().is_some_and(|(_, first)| first.as_ref().is_ok_and(Feature::is_number_zero));
        let read = move |(row, feature): (u32, Result<Feature>), taken: Option<&mut ColumnsTaken>| {
            (row, feature.and_then(|feature| feature.into_row(counts_from_zero, source, taken)))
        };
        // The reply shows how the first feature was read.
        Box::new(first.map(|first| read(first, Some(taken))).into_iter().chain(features.map(move |it| read(it, None))))
    };
    if text.trim_start().starts_with('[') {
        source.without_choices()?;
        // The usual body, which is short and has no bad row, is read in one pass.
        if text.len() <= MAX_ROW_BYTES
            && let Some(edits) = good_rows(text, source)
        {
            return Ok(numbered(edits.into_iter().map(Ok)));
        }
        serde_json::from_str::<IgnoredAny>(text).map_err(not_json)?;
        return Ok(numbered(elements(text).map(object)));
    }
    let Document { r#type, features, objects } = match document(text) {
        Ok(document) => document,
        Err(_) if has_a_whole_row(text) => return lines(text, source),
        Err(fault) => return Err(not_json(fault)),
    };
    match (r#type.map(RawValue::get), features.map(RawValue::get)) {
        (Some(r#""FeatureCollection""#), Some(array)) if array.starts_with('[') => {
            Ok(from_features(numbered(elements(array))))
        }
        (Some(r#""FeatureCollection""#), _) => Err(Error::invalid("a FeatureCollection needs `features`, an array")),
        (Some(r#""Feature""#), _) => Ok(from_features(numbered([row(text)].into_iter()))),
        (_, Some(_)) => Err(Error::invalid("`features` needs \"type\":\"FeatureCollection\" beside it")),
        _ => source.without_choices().map(|()| match objects.map(RawValue::get).filter(|it| it.starts_with('[')) {
            Some(array) => numbered(elements(array).map(object)),
            None => numbered([row(text)].into_iter().map(object)),
        }),
    }
}

/// `None` if the array or any of its rows is bad.
fn good_rows(array: &str, source: Source<'_>) -> Option<Vec<ObjectEdit>> {
    struct Edits<'a>(Source<'a>, Vec<ObjectEdit>);
    impl<'de> Visitor<'de> for Edits<'_> {
        type Value = Vec<ObjectEdit>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an array")
        }

        fn visit_seq<A: SeqAccess<'de>>(mut self, mut rows: A) -> Result<Self::Value, A::Error> {
            while let Some(Object::<ObjectFields>(row)) = rows.next_element()? {
                self.1.push(row.into_row(self.0.zone).map_err(serde::de::Error::custom)?);
            }
            Ok(self.1)
        }
    }
    let mut json = serde_json::Deserializer::from_str(array);
    let edits = json.deserialize_seq(Edits(source, Vec::with_capacity(1 + array.len() / USUAL_ROW_BYTES))).ok()?;
    json.end().ok().map(|()| edits)
}

/// Rows are numbered by their line.
pub fn lines<'a>(text: &'a str, source: Source<'a>) -> Result<Rows<'a>> {
    source.without_choices()?;
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    Ok(Box::new(lines.map(move |(number, text)| (number, line(text, source)))))
}

pub fn line(text: &str, source: Source<'_>) -> Result<ObjectEdit> {
    row::<ObjectFields>(text)?.into_row(source.zone)
}

fn row<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    body::from_json(bounded(text)?)
}

/// The start of `text`, up to the size limit of a row.
fn head(text: &str) -> &str {
    (0..=MAX_ROW_BYTES.min(text.len())).rev().find_map(|end| text.get(..end)).unwrap_or_default()
}

/// Of a text that is not an object only the start is parsed, since the error would quote all of it.
fn document(text: &str) -> serde_json::Result<Document<'_>> {
    let text = if text.trim_start().starts_with('{') { text } else { head(text) };
    serde_json::from_str(text).map(|Object(document)| document)
}

fn not_json(fault: serde_json::Error) -> Error {
    Error::invalid(format!("the body cannot be read as JSON: {fault}; {FORMATS}"))
}

/// Tells NDJSON, even with a broken first row, from a document that is cut off and has a feature on each line.
pub fn has_a_whole_row(text: &str) -> bool {
    let is_row = |line| matches!(document(line), Ok(Document { r#type: None, features: None, objects: None }));
    text.lines().filter(|line| !line.trim().is_empty()).take(LINES_TRIED).any(is_row)
}

/// `array` must be known to be a well-formed JSON array.
pub fn elements<'a, T: Deserialize<'a>>(array: &'a str) -> impl Iterator<Item = Result<T>> {
    fn first<'a, T: Deserialize<'a>>(text: &'a str, start: &'a str) -> Option<(T, &'a str)> {
        let mut values = serde_json::Deserializer::from_str(start).into_iter();
        Some((values.next()?.ok()?, &text[values.byte_offset()..]))
    }
    let mut rest = array;
    std::iter::from_fn(move || {
        let text = rest.trim_start().strip_prefix(['[', ','])?;
        let good = first(text, head(text)).map(|(Object(row), after)| (Ok(row), after));
        let (row, after) =
            good.or_else(|| first::<&RawValue>(text, text).map(|(bad, after)| (row(bad.get()), after)))?;
        rest = after;
        Some(row)
    })
}
