//! The checks of departure times: new profiles in each round, and queries by every method at one moment.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use nearway_map::{Departure, Direction, Map, Millis, Period, Position, Unit};
use nearway_protocol::Code;
use nearway_testkit::random;
use nearway_testkit::reference::Typical;
use rand::{Rng, RngExt};
use serde_json::{Value, json};

use super::checker::Checker;
use super::compare::compare;
use super::query::Query;
use super::reads::Route;
use crate::client::{Method, parse};
use crate::wire::{self, Written};

pub const PATH: &str = "/v1/profiles";
/// The start of 2027.
const FIRST_DEPARTURE: i64 = 1_798_761_600_000;

/// Late enough for a clock that is behind the server's, and soon enough for rows of traffic to count.
const SOON: SignedDuration = SignedDuration::from_mins(10);

/// A moment soon, any of a year, or one just before the clocks change. Its local time is worked out here by the calendar.
fn departure(map: &Map, is_soon: bool, rng: &mut impl Rng) -> Result<(Timestamp, Departure)> {
    let zone = TimeZone::get(map.timezone())?;
    let mut moment = Timestamp::from_millisecond(FIRST_DEPARTURE + rng.random_range(0..365 * 86_400_000))?;
    if let Some(change) = zone.following(moment).next().filter(|_| rng.random()) {
        moment = change.timestamp() - SignedDuration::from_secs(rng.random_range(1..300));
    }
    if is_soon {
        moment = Timestamp::from_millisecond((Timestamp::now() + SOON).as_millisecond())?;
    }
    let local = zone.to_datetime(moment);
    let since_midnight = local.time().duration_since(jiff::civil::Time::midnight()).as_millis() as u32;
    let changes = zone.following(moment).take(1).map(|change| {
        let by = change.offset().seconds() - zone.to_offset(moment).seconds();
        (change.timestamp().duration_since(moment).as_millis() as u64, by * 1000)
    });
    let in_week = local.weekday().to_sunday_zero_offset() as u32 * 86_400_000 + since_midnight;
    Ok((moment, Departure { in_week, changes: changes.collect(), ..Departure::default() }))
}

impl Checker<'_> {
    async fn put_profiles(&mut self) -> Result<Typical> {
        let map = self.model.map;
        let mut typical = random::profiles(map, self.rng);
        // A row is for every way that joins its nodes.
        let rows: BTreeMap<_, _> =
            typical.values.iter().map(|(&of, values)| (map.node_pair(of), values.clone())).collect();
        let mut text = String::new();
        for (&road @ (from, to), values) in &rows {
            typical.values.extend(map.driven_between(road)?.into_iter().map(|of| (of, values.clone())));
            write!(text, "{from},{to}")?;
            values.iter().try_for_each(|&value| write!(text, ",{}", f64::from(value) / 1000.0))?;
            text.push('\n');
        }
        let unit = if typical.scheme.unit == Unit::Kmh { "kmh" } else { "seconds" };
        let period = if typical.scheme.period == Period::Day { "day" } else { "week" };
        let path = format!("{PATH}?unit={unit}&period={period}");
        let reply = self.collection.client.call(Method::PUT, &path, text.into()).await;
        let accepted = reply
            .and_then(|reply| parse(&reply))
            .and_then(|written: Written| written.check().map(|()| written.accepted));
        compare(format_args!("the accepted rows of PUT {path}"), accepted, &Ok(rows.len()))?;
        Ok(typical)
    }

    pub(super) async fn forecasts(&mut self, count: u32) -> Result<()> {
        let (mut typical, has_rows) = (self.put_profiles().await?, !self.model.live.is_empty() && self.rng.random());
        let (moment, departure) = departure(self.model.map, has_rows, self.rng)?;
        let mut places: Vec<_> = (0..count).map(|_| self.places.draw(self.rng)).collect();
        let set_departure = |fields: &mut Value| {
            fields["depart_at"] = moment.to_string().into();
            if !has_rows {
                fields["traffic"] = "ignore".into();
            }
        };
        if has_rows {
            typical.floors.clone_from(&self.model.live);
            places.iter_mut().for_each(|place| place.position = self.model.snap_query(*place));
        }
        let queries: Vec<Position> = places.iter().filter_map(|place| place.position.ok()).collect();
        let (reference, direction) = (&self.model.reference, self.model.direction);
        let objects: Vec<_> = self.model.objects.values().map(|object| object.searched_at()).collect();
        // One sweep from each origin and delay.
        let (ends, mut sweeps) = (objects.iter().map(|object| object.0).collect::<Vec<_>>(), BTreeMap::new());
        let mut time = |query: usize, object: usize| {
            let (position, delay) = objects[object];
            let (origin, from, ends, end) = match direction {
                Direction::To => (object, position, &queries, query),
                Direction::From => (query, queries[query], &ends, object),
            };
            sweeps
                .entry((origin, delay))
                .or_insert_with(|| reference.times_at(&typical, &departure.later(delay), from, ends))[end]
        };
        let times = |query| (0..objects.len()).map(|object| time(query, object)).collect();
        let mut times = (0..queries.len()).map(times).collect::<Vec<Vec<Option<Millis>>>>().into_iter();
        let path = self.collection.path("nearest");
        for &place in &places {
            let ranking = place.position.map(|_| self.model.rank(times.next().unwrap_or_default()));
            let mut query = Query::ranked(&self.model, place, ranking, self.rng);
            set_departure(&mut query.fields);
            for method in ["auto", "expand", "cells"].into_iter().take(if direction == Direction::From { 3 } else { 2 })
            {
                query.fields["method"] = method.into();
                let answer = self.collection.nearest(&query.fields).await.map(|nearest| nearest.results);
                self.counts.forecasts += 1;
                self.compare(format_args!("GET {path}?{}", wire::parameters(&query.fields)), answer, &query.expected)?;
            }
        }
        for ends in places.chunks_exact(2) {
            let expected = ends[0].position.and_then(|origin| {
                let time = self.model.reference.times_at(&typical, &departure, origin, &[ends[1].position?])[0];
                Ok(Route { eta: time.ok_or(Code::NoRoute)?.seconds() })
            });
            let [origin, destination] = [0, 1].map(|end| wire::fields(ends[end].location));
            let mut body = json!({ "origin": origin, "destination": destination });
            set_departure(&mut body);
            let answer = self.collection.client.send(Method::POST, "/v1/route", &body).await;
            self.counts.forecasts += 1;
            self.compare(format_args!("POST /v1/route {body}"), answer, &expected)?;
        }
        Ok(())
    }
}
