//! Reads moments as people and programs write them, and writes them as RFC 3339.
//!
//! Ambiguous input is refused. Each message quotes the value and says how to write it instead.

#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
mod parser;
#[cfg(test)]
mod tests;

use std::fmt;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use nearway_map::Timestamp;

pub use self::parser::{DateOrder, order_shown_by};
use crate::text::{excerpt, trim};

const EXAMPLE: &str = "write it like 2014-04-01T12:00:00Z, or as Unix seconds";

/// Reads a date with or without a time of day, or Unix time. Without an offset it is in `zone`.
pub fn parse(text: &str, zone: &TimeZone) -> Result<Timestamp, String> {
    parse_in_order(text, zone, None)
}

/// The same, with an `order` for dates whose day and month could be swapped.
pub fn parse_in_order(text: &str, zone: &TimeZone, order: Option<DateOrder>) -> Result<Timestamp, String> {
    let text = trim(text);
    let moment = match as_number(text) {
        Some(number) => number.and_then(by_magnitude).map_err(|cause| format!("{cause}; {EXAMPLE}")),
        None => parse_date_time(text, zone, order),
    };
    moment.map_err(|cause| format!("`{}` {cause}", excerpt(text)))
}

/// Reads Unix seconds, or milli-, micro- or nanoseconds, which are told apart by magnitude.
pub fn from_unix(number: f64) -> Result<Timestamp, String> {
    by_magnitude(number).map_err(|cause| format!("`{}` {cause}; {EXAMPLE}", excerpt(&number.to_string())))
}

/// `None` if `text` is not one number.
fn as_number(text: &str) -> Option<Result<f64, &'static str>> {
    let number = match text.split_once(',') {
        Some((whole, fraction)) if fraction.bytes().all(|byte| byte.is_ascii_digit()) => {
            let share = fraction.parse::<f64>().ok()? / 10f64.powi(fraction.len().try_into().ok()?);
            whole.parse::<u64>().ok()? as f64 + share
        }
        _ => text.parse().ok()?,
    };
    let digits_before_exponent = text.find(['e', 'E']).map(|at| text[..at].bytes().filter(u8::is_ascii_digit).count());
    let (month, day) = (number as u64 / 100 % 100, number as u64 % 100);
    let is_date = (19e6..22e6).contains(&number) && (1..=12).contains(&month) && (1..=31).contains(&day);
    Some(match text.as_bytes() {
        _ if (20_000.0..80_000.0).contains(&number) => {
            Err("looks like a spreadsheet's day number, which has no time zone")
        }
        _ if is_date => Err(RUN_TOGETHER),
        _ if digits_before_exponent.is_some_and(|digits| digits < 10) => Err("has been rounded by a spreadsheet"),
        [b'0', b'0'..=b'9', ..] => Err(RUN_TOGETHER),
        _ => Ok(number),
    })
}

const RUN_TOGETHER: &str = "looks like a date or time with its digits run together, not like Unix time";

fn by_magnitude(number: f64) -> Result<Timestamp, &'static str> {
    // From 1990 to 2286. The gaps between the units are where `201404011200` and `20140401120000` fall.
    let is_recent = |millis: &f64| (6.3e11..1e13).contains(millis);
    let millis = match number {
        0.0..1e11 => number * 1e3,
        1e11..1e19 => [number, number / 1e3, number / 1e6].into_iter().find(is_recent).ok_or(RUN_TOGETHER)?,
        _ => return Err("is out of range for Unix time"),
    };
    Ok(Timestamp(millis.round() as i64))
}

fn parse_date_time(text: &str, zone: &TimeZone, order: Option<DateOrder>) -> Result<Timestamp, String> {
    let (local, offset) = parser::read(text, order).map_err(|cause| format!("{cause}; {EXAMPLE}"))?;
    let offset = offset.map_or_else(|| offset_in(zone, local), Ok)?;
    let moment = offset.to_timestamp(local).map_err(|_| format!("is out of range; {EXAMPLE}"))?;
    Ok(Timestamp((moment.as_microsecond() + 500).div_euclid(1000)))
}

fn offset_in(zone: &TimeZone, local: DateTime) -> Result<Offset, String> {
    let (happens, clocks, before, after) = match zone.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Unambiguous { offset } => return Ok(offset),
        AmbiguousOffset::Gap { before, after } => ("does not exist", "forward", before, after),
        AmbiguousOffset::Fold { before, after } => ("occurs twice", "back", before, after),
    };
    let zone = zone.iana_name().unwrap_or("the map's time zone");
    Err(format!("{happens} in {zone}, where the clocks go {clocks} then; add its offset, {before} or {after}"))
}

/// Shows a moment in UTC, with milliseconds unless they are zero. Years stop at 0 and 9999, as the format does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, schemars::JsonSchema)]
#[schemars(inline, description = "", extend("format" = "date-time"))]
pub struct Rfc3339(#[schemars(with = "String")] pub Timestamp);

impl Rfc3339 {
    /// A buffer, and the length of the text in it.
    #[inline]
    pub fn to_ascii(&self) -> ([u8; 24], usize) {
        const YEAR_ZERO: i64 = -62_167_219_200_000;
        let millis = self.0.0.clamp(YEAR_ZERO, jiff::Timestamp::MAX.as_second() * 1000);
        let at = Offset::UTC.to_datetime(jiff::Timestamp::from_millisecond(millis).unwrap_or_default());
        let mut text = *b"0000-00-00T00:00:00.000Z";
        let mut put = |digits: std::ops::Range<usize>, mut value: u16| {
            for digit in text[digits].iter_mut().rev() {
                *digit = b'0' + (value % 10) as u8;
                value /= 10;
            }
        };
        put(0..4, at.year() as u16);
        for (start, value) in [(5, at.month()), (8, at.day()), (11, at.hour()), (14, at.minute()), (17, at.second())] {
            put(start..start + 2, value as u16);
        }
        put(20..23, at.millisecond() as u16);
        let length = if at.millisecond() == 0 { 20 } else { 24 };
        text[length - 1] = b'Z';
        (text, length)
    }
}

impl fmt::Display for Rfc3339 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (text, length) = self.to_ascii();
        f.write_str(str::from_utf8(&text[..length]).map_err(|_| fmt::Error)?)
    }
}

impl serde::Serialize for Rfc3339 {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
