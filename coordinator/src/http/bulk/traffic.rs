//! The rows of a traffic feed: OSRM's CSV of segment speeds, or `updates` in JSON or MessagePack.

use std::io::{self, Read};

use jiff::tz::TimeZone;
use nearway_import::table::{Column, Layout, Row, Table};
use nearway_map::{Map, NodePair, Timestamp, TrafficValue};
use nearway_protocol::{Code, Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::framing::{Source, message_pack_rows, numbered};
use super::{MAX_BULK_BYTES, json, table};
use crate::http::body::{self, Body, Media};
use crate::http::buffer::BODIES;
use crate::http::fields::{Ignored, TimeField};
use crate::http::number;
use crate::http::stream::{Refunds, Stream, read_error};
use crate::http::views::ColumnsTaken;
use crate::service::{Rows, TrafficFeed, validate};

type Update = (NodePair, TrafficValue);
/// With the start that its row gives.
type Timed = (Update, Option<Timestamp>);

/// One direction of one segment, with one of `kmh`, `seconds` and `closed`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "TrafficRow")]
struct Fields {
    #[serde(deserialize_with = "number::required_whole")]
    from_node: i64,
    #[serde(deserialize_with = "number::required_whole")]
    to_node: i64,
    #[serde(default, deserialize_with = "number::real")]
    kmh: Option<f64>,
    #[serde(default, deserialize_with = "number::real")]
    seconds: Option<f64>,
    closed: Option<bool>,
    /// When this row comes into force.
    from: Option<TimeField>,
    /// As a listing gives it. Beside it, no `seconds` means closed.
    base_seconds: Option<Ignored>,
    #[serde(rename = "line")]
    _line: Option<Ignored>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "TrafficUpdates")]
pub struct Document<'a> {
    /// Or `segments`, as a listing has it.
    #[serde(borrow, alias = "segments")]
    #[schemars(with = "Vec<Fields>")]
    updates: &'a RawValue,
    #[serde(rename = "complete")]
    _complete: Option<Ignored>,
}

/// Whether the body is JSON. Under curl's default content type it may as well be a table.
pub fn is_json(body: &Body) -> bool {
    let first = body.bytes.iter().find(|byte| byte.is_ascii_graphic());
    body.media == Media::Json && matches!(first, Some(b'{' | b'['))
}

/// `text` is the body's, if that is JSON.
pub fn rows<'a>(
    body: &'a Body,
    text: &'a str,
    source: Source<'a>,
    taken: &mut ColumnsTaken,
) -> Result<Rows<'a, Timed>> {
    if is_json(body) || body.media == Media::MessagePack {
        source.without_choices()?;
    }
    match body.media {
        _ if is_json(body) => match body::from_json::<Document>(text)?.updates.get() {
            array if array.starts_with('[') => {
                Ok(numbered(json::elements(array).map(move |row| Fields::update(row?, source.zone))))
            }
            _ => Err(Error::invalid("`updates` must be an array")),
        },
        _ if body.bytes.trim_ascii().is_empty() => Ok(Box::new(std::iter::empty())),
        Media::Json | Media::Table => from_table(&body.bytes, source, taken),
        Media::MessagePack => {
            let array = body.bytes.strip_prefix(b"\x81\xa7updates");
            let rows =
                message_pack_rows(array.ok_or_else(|| Error::invalid("the body must have one field, `updates`"))?)?;
            Ok(numbered(rows.map(move |row| Fields::update(body::from_message_pack(row?)?, source.zone))))
        }
        Media::JsonLines => {
            Err(Code::UnsupportedMediaType
                .because("this route takes text/csv, application/json or application/msgpack"))
        }
    }
}

/// Whether a body without a line end is several rows that have lost theirs. They would pass for one with further columns.
fn has_joined_rows(bytes: &[u8], map: &Map) -> bool {
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]);
    let cells: Vec<_> = text.split([',', ';', '\t', '|']).map(str::trim).collect();
    let numbers = cells.iter().filter(|cell| cell.ends_with(|last: char| last.is_ascii_digit())).count();
    // The next row's first node is then the end of a cell, and its second node is the cell after that.
    let joins_road = |pair: &[&str]| {
        let starts = (0..pair[0].len())
            .filter_map(|at| pair[0].get(at..)?.parse().ok())
            .skip(usize::from(pair[0].parse::<i64>().is_ok()));
        pair[1].parse().is_ok_and(|to| starts.into_iter().any(|from| map.driven_between((from, to)).is_ok()))
    };
    let has_header = text.chars().find(char::is_ascii_alphanumeric).is_some_and(|first| first.is_ascii_alphabetic());
    numbers > if has_header { 1 } else { 6 } || (numbers > 4 && cells[2..].windows(2).any(joins_road))
}

fn from_table<'a>(bytes: &'a [u8], source: Source, taken: &mut ColumnsTaken) -> Result<Rows<'a, Timed>> {
    if table::is_one_line(bytes) && has_joined_rows(bytes, source.map) {
        return Err(table::all_on_one_line());
    }
    Ok(table::numbered(open_table(bytes, source.chosen, taken)?, |row| Ok((update(row)?, None))))
}

fn open_table<R: Read>(input: R, chosen: &[(Column, &str)], taken: &mut ColumnsTaken) -> Result<Table<R>> {
    let (required, headerless) = (&[Column::From, Column::To, Column::Kmh], chosen.is_empty());
    let table = Table::open(input, &Layout { required, optional: &[], chosen, headerless })?;
    taken.extend(table.found().map(|(field, name)| (field.name(), name.into())));
    Ok(table)
}

fn update(row: Row<'_>) -> Result<Update> {
    let road = (row.require(Column::From)?.integer()?, row.require(Column::To)?.integer()?);
    Ok((road, speed(row.require(Column::Kmh)?.number()?)))
}

/// What a stream has turned out to be.
pub enum Streamed {
    /// Its rows are in the feed.
    Table(ColumnsTaken),
    /// JSON, or a single line.
    Whole(Body),
}

/// Blocks.
pub fn read_stream(stream: Stream, chosen: &[(Column, &str)], feed: &mut TrafficFeed) -> Result<Streamed> {
    const SNIFFED_BYTES: u64 = 16 << 10;
    let (refunds, mut body) = (Refunds::default(), Body { media: Media::Json, bytes: BODIES.buffer(MAX_BULK_BYTES) });
    let Some(mut input) = stream.into_reader(&refunds)? else { return Ok(Streamed::Whole(body)) };
    io::copy(&mut input.by_ref().take(SNIFFED_BYTES), &mut body.bytes).map_err(read_error)?;
    if is_json(&body) || table::is_one_line(&body.bytes) {
        io::copy(&mut input, &mut body.bytes).map_err(read_error)?;
        return Ok(Streamed::Whole(body));
    }
    let (mut taken, mut refunded) = (ColumnsTaken::new(), 0);
    let mut table = open_table(Read::chain(&body.bytes[..], input), chosen, &mut taken)?;
    while let Some((line, row)) = table.next_row()? {
        feed.add(line as u32, row.and_then(update));
        (refunded..feed.exempt_rows()).for_each(|_| refunds.add_row(3));
        refunded = feed.exempt_rows();
    }
    Ok(Streamed::Table(taken))
}

fn speed(kmh: f64) -> TrafficValue {
    if kmh == 0.0 { TrafficValue::Closed } else { TrafficValue::Kmh(kmh) }
}

impl Fields {
    fn update(self, zone: &TimeZone) -> Result<Timed> {
        let value = match (self.kmh, self.seconds, self.closed) {
            (Some(kmh), None, None | Some(false)) => speed(kmh),
            (None, Some(seconds), None | Some(false)) => {
                TrafficValue::Time(validate::driving_time("seconds", seconds, validate::MAX_SEGMENT_SECONDS)?)
            }
            (None, None, Some(true)) => TrafficValue::Closed,
            (None, None, None) if self.base_seconds.is_some() => TrafficValue::Closed,
            (None, None, Some(false)) => TrafficValue::Free,
            _ => return Err(Error::invalid("give one of `kmh`, `seconds` and `closed`")),
        };
        let from = self.from.map(|from| from.moment(zone)).transpose().map_err(|error| error.within("`from`"))?;
        Ok((((self.from_node, self.to_node), value), from))
    }
}
