//! The formats of a bulk write, each read as numbered rows.
//!
//! A body whose structure cannot be read is rejected before anything is written. A row that cannot be read is
//! rejected alone.

mod columns;
mod framing;
mod geojson;
mod json;
pub mod object;
mod params;
pub mod profiles;
pub mod streamed;
mod table;
pub mod traffic;
pub mod zones;

use std::borrow::Cow;

use nearway_protocol::Result;

pub use self::framing::{Source, choices};
use self::framing::{message_pack_rows, numbered};
use self::object::ObjectFields;
pub use self::params::BulkParams;
use super::body::{self, Body, Media};
use super::views::ColumnsTaken;
use crate::service::Rows;

pub const MAX_BULK_BYTES: usize = 256 << 20;

/// The body's text for the JSON formats, and else nothing.
pub fn text(body: &Body) -> Result<Cow<'_, str>> {
    if matches!(body.media, Media::Json | Media::JsonLines) { body.text() } else { Ok("".into()) }
}

pub fn rows<'a>(body: &'a Body, text: &'a str, source: Source<'a>, taken: &mut ColumnsTaken) -> Result<Rows<'a>> {
    match body.media {
        Media::Table => table::rows(&body.bytes, &body.bytes[..], source, taken),
        Media::Json => json::rows(text, source, taken),
        Media::JsonLines => json::lines(text, source),
        Media::MessagePack => {
            source.without_choices()?;
            let rows = message_pack_rows(&body.bytes)?;
            Ok(numbered(rows.map(move |row| body::from_message_pack::<ObjectFields>(row?)?.into_row(source.zone))))
        }
    }
}
