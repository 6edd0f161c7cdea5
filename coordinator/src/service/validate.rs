//! The limits on the fields of requests. Every error names its field.
//!
//! The service checks all its arguments here. A front uses the same functions to convert what the service's types
//! cannot hold, such as a negative count or a time in seconds, so that each field has one error text.

use std::fmt::Display;
use std::ops::RangeInclusive;

use nearway_map::{Location, Map, Millis, Name, NodePair, Span, Timestamp, TrafficValue};
use nearway_protocol::{Code, Error, Method, NextChange, ObjectEdit, Props, PropsChange, Result, Wait};
use rustc_hash::FxHashSet;

/// The limit on `k`, on the queries of a batch, on the riders of an assignment, and on conditions and exclusions.
pub const MAX_ITEMS: usize = 1000;
pub const MAX_LISTED_OBJECTS: usize = 10_000;
pub const MAX_LISTED_ROADS: usize = 100_000;
pub const MAX_TRACE_FIXES: usize = 100_000;
pub const MAX_NAME_BYTES: usize = 128;
pub const MAX_SNAP_METRES: f64 = 100_000.0;
/// A week, so that a delay plus a driving time cannot overflow.
pub const MAX_DELAY_SECONDS: f64 = 604_800.0;
pub const MAX_PRIORITY_SECONDS: f64 = 1e6;
pub const MAX_SPAN_SECONDS: f64 = 1e10;
/// A speed outside this range is far more likely a wrong unit or column than a road's state.
pub const KMH_RANGE: RangeInclusive<f64> = 0.1..=500.0;
pub const MAX_SEGMENT_SECONDS: f64 = 86_400.0;
pub const LOCATION_FORMS: &str = "`lat` and `lon`, or `node`, or `from_node`, `to_node` and `fraction`";

pub(super) fn ensure(holds: bool, detail: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(detail())) }
}

pub(super) fn range(field: &str, value: f64, max: f64) -> Result<f64> {
    ensure((0.0..=max).contains(&value), || format!("`{field}` must be from 0 to {max}, not {value}")).map(|()| value)
}

pub fn name(field: &str, name: &str) -> Result<()> {
    name_length(format_args!("`{field}`"), name.len())
}

fn name_length(subject: impl Display, bytes: usize) -> Result<()> {
    let fits = (1..=MAX_NAME_BYTES).contains(&bytes);
    ensure(fits, || format!("{subject} must have 1 to {MAX_NAME_BYTES} bytes, not {bytes}"))
}

pub fn count(field: &str, value: impl TryInto<usize> + Copy + Display, max: usize) -> Result<usize> {
    let count = value.try_into().unwrap_or(0);
    ensure((1..=max).contains(&count), || format!("`{field}` must be from 1 to {max}, not {value}")).map(|()| count)
}

pub fn list_length(field: &str, length: usize) -> Result<()> {
    ensure(length <= MAX_ITEMS, || format!("`{field}` may have at most {MAX_ITEMS} entries"))
}

pub fn driving_time(field: &str, seconds: f64, max_seconds: f64) -> Result<Millis> {
    Ok(Millis::from_seconds(range(field, seconds, max_seconds)?).unwrap_or(Millis::MAX))
}

pub(super) fn finite_time(field: &str, time: Millis) -> Result<()> {
    if time.is_finite() { Ok(()) } else { range(field, time.seconds(), Millis::MAX.seconds()).map(drop) }
}

/// A positive span is at least a millisecond, since zero may mean for ever.
pub fn span(field: &str, seconds: f64) -> Result<Span> {
    Ok(Span(((range(field, seconds, MAX_SPAN_SECONDS)? * 1000.0).round() as i64).max(i64::from(seconds > 0.0))))
}

pub fn lease(seconds: f64) -> Result<Span> {
    ensure(seconds > 0.0, || format!("`lease` must be above 0, not {seconds}"))?;
    span("lease", seconds)
}

pub fn snap_radius(metres: f64) -> Result<()> {
    let fits = metres > 0.0 && metres <= MAX_SNAP_METRES;
    ensure(fits, || format!("`snap_radius` must be above 0 and at most {MAX_SNAP_METRES}, not {metres}"))
}

/// Coordinates and nodes are checked when they are snapped to the map.
pub fn location(location: &Location) -> Result<()> {
    match *location {
        Location::Coordinates { heading: Some(degrees), .. } => range("heading", degrees, 360.0).map(drop),
        Location::Between { fraction, .. } => range("fraction", fraction, 1.0).map(drop),
        _ => Ok(()),
    }
}

pub fn missing_location() -> Error {
    Error::invalid(format!("a location is missing: give {LOCATION_FORMS}"))
}

/// The kinds of search that differ in the methods that they offer.
#[derive(Clone, Copy)]
pub enum SearchKind {
    Nearest,
    Along,
}

/// `None` stands for a method that only monitors have.
pub fn method(method: Option<Method>, kind: SearchKind) -> Result<Method> {
    use Method::{Auto, Bne, Cells, Expand, Road, Square, Vtree};
    let (subject, offered): (_, &[Method]) = match kind {
        SearchKind::Nearest => ("a nearest query", &[Auto, Vtree, Road, Square, Expand, Cells]),
        SearchKind::Along => ("a search along a route", &[Auto, Expand, Bne]),
    };
    method.filter(|method| offered.contains(method)).ok_or_else(|| {
        let names = offered.iter().map(|method| method.name()).collect::<Vec<_>>().join(", ");
        Code::MethodUnavailable.because(format!("`method`: {subject} has {names}"))
    })
}

/// A rider without a unique key cannot be named in the reply, so it fails the whole assignment.
pub fn rider_keys(keys: &mut dyn ExactSizeIterator<Item = Result<Name>>) -> Result<Vec<Name>> {
    list_length("requests", keys.len())?;
    let mut seen = FxHashSet::default();
    let mut check = |key: Name| {
        name("key", &key)?;
        ensure(seen.insert(key.clone()), || format!("the `key` {key:?} is used twice")).map(|()| key)
    };
    let in_row =
        |(key, row): (Result<Name>, u32)| key.and_then(&mut check).map_err(|e| e.within(format!("request {row}")));
    keys.zip(1..).map(in_row).collect()
}

/// Rejects props that would fit no object, so that such a write does not even create its collection.
pub fn props((PropsChange::Merge(edit) | PropsChange::Replace(edit)): &PropsChange) -> Result<()> {
    edit.0.iter().try_for_each(|(name, _)| name_length("a name in `props`", name.len()))?;
    Props::default().merged(edit).map(drop)
}

pub(super) fn object_edit(edit: &ObjectEdit) -> Result<()> {
    name("id", &edit.id)?;
    edit.place.iter().try_for_each(|place| location(&place.location))?;
    edit.props.iter().try_for_each(props)?;
    let checked = match &edit.next {
        Some(NextChange::Set(next)) => location(&next.place.location).and(wait(next.wait)),
        Some(NextChange::SetWait(new)) => wait(*new),
        _ => Ok(()),
    };
    checked.map_err(|error| error.within("`next`"))
}

fn wait(wait: Wait) -> Result<()> {
    match wait {
        Wait::For(delay) => range("delay", delay.seconds(), MAX_DELAY_SECONDS).map(drop),
        Wait::Until(_) => {
            let fits = wait.left_at(Timestamp::now()).seconds() <= MAX_DELAY_SECONDS;
            ensure(fits, || "`at` may be at most a week ahead".into())
        }
    }
}

/// In milliseconds.
pub fn priority(seconds: f64) -> Result<i64> {
    let cause = || format!("`priority` must be from -{MAX_PRIORITY_SECONDS} to {MAX_PRIORITY_SECONDS}, not {seconds}");
    ensure(seconds.abs() <= MAX_PRIORITY_SECONDS, cause).map(|()| (seconds * 1000.0).round() as i64)
}

pub(super) fn traffic_row(map: &Map, segment: NodePair, value: TrafficValue) -> Result<()> {
    match value {
        TrafficValue::Kmh(kmh) => {
            let (min, max) = KMH_RANGE.into_inner();
            let out_of_range = || format!("`kmh` must be from {min} to {max}, or 0 to close, not {kmh}");
            let no_lengths = "this map has no coordinates, so `kmh` cannot be used; send `seconds` in JSON";
            ensure(KMH_RANGE.contains(&kmh), out_of_range)?;
            ensure(map.bounds().is_some(), || no_lengths.into())?;
        }
        TrafficValue::Time(time) => _ = range("seconds", time.seconds(), MAX_SEGMENT_SECONDS)?,
        TrafficValue::Closed | TrafficValue::Free => {}
    }
    Ok(map.driven_between(segment).map(drop)?)
}
