//! The formats of a bulk write, each read as numbered rows.
//!
//! A body whose structure cannot be read is refused whole, before anything is written. A row that cannot be read
//! spoils no other.

mod geojson;
pub mod object;
mod table;

use jiff::tz::TimeZone;
use nearway_common::error::{Error, Result};
use nearway_common::message::Edit;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use self::object::ObjectFields;
use super::body::{self, Body, Media};

pub type Rows<'a> = Box<dyn Iterator<Item = (u32, Result<Edit>)> + 'a>;

/// `text` is the body's, for the JSON formats.
pub fn rows<'a>(body: &'a Body, text: &'a str, id_column: Option<&'a str>, zone: &'a TimeZone) -> Result<Rows<'a>> {
    let json_row = move |text: &'a str| body::from_json::<ObjectFields>(text)?.into_row(zone);
    let features = if body.media == Media::Json { geojson::features(text)? } else { None };
    match (body.media, features) {
        (Media::Table, _) => table::rows(&body.bytes, id_column, zone),
        (_, Some(features)) => {
            Ok(numbered(features.into_iter().map(move |feature| geojson::row(feature.get(), id_column, zone))))
        }
        _ if id_column.is_some() => Err(Error::invalid("`id_column` applies only to CSV and GeoJSON")),
        (Media::MessagePack, _) => {
            let rows = message_pack_rows(&body.bytes)?;
            Ok(numbered(rows.into_iter().map(move |row| body::from_message_pack::<ObjectFields>(row)?.into_row(zone))))
        }
        (Media::Json, _) if text.trim_start().starts_with('[') => {
            let rows: Vec<&RawValue> = serde_json::from_str(text).map_err(not_json)?;
            Ok(numbered(rows.into_iter().map(move |row| json_row(row.get()))))
        }
        (Media::Json, _) if !is_json_line(text.trim_start().lines().next().unwrap_or_default()) => {
            Err(serde_json::from_str::<IgnoredAny>(text).map_or_else(not_json, |_| Error::invalid(FORMATS)))
        }
        _ => {
            let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
            Ok(Box::new(lines.map(move |(number, line)| (number, json_row(line)))))
        }
    }
}

const FORMATS: &str =
    "send an array of objects, one object a line, a FeatureCollection, or CSV with Content-Type: text/csv";

fn not_json(fault: serde_json::Error) -> Error {
    Error::invalid(format!("the body is not valid JSON: {fault}; {FORMATS}"))
}

fn is_json_line(line: &str) -> bool {
    line.starts_with('{') && serde_json::from_str::<IgnoredAny>(line).is_ok()
}

fn numbered<'a>(rows: impl Iterator<Item = Result<Edit>> + 'a) -> Rows<'a> {
    Box::new((1..).zip(rows))
}

/// The bytes of each element of an array.
fn message_pack_rows(bytes: &[u8]) -> Result<Vec<&[u8]>> {
    let mut rest = bytes;
    let count =
        rmp::decode::read_array_len(&mut rest).map_err(|_| Error::invalid("the body is not a MessagePack array"))?;
    let mut rows = Vec::new();
    for row in 1..=count {
        let start = rest;
        let skipped = IgnoredAny::deserialize(&mut body::message_pack_reader(&mut rest));
        skipped.map_err(|fault| Error::invalid(format!("the MessagePack array breaks off in row {row}: {fault}")))?;
        rows.push(&start[..start.len() - rest.len()]);
    }
    if rest.is_empty() {
        Ok(rows)
    } else {
        Err(Error::invalid("there are bytes after the end of the MessagePack array"))
    }
}
