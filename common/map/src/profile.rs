//! Time profiles as they are stored and sent, and the local time that a trip reads them by.
//!
//! A profile keeps the user's own unit, so that it outlives a map. Its bytes are part of the store's format.

use bytes::{Buf, BufMut, Bytes};
use jiff::SignedDuration;
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::traffic::{NodePair, Share, TrafficAt};
use crate::units::{Millis, Timestamp};

pub const HOUR: u32 = 3_600_000;
pub const DAY: u32 = 24 * HOUR;
pub const WEEK: u32 = 7 * DAY;
/// One a minute for a week.
pub const MAX_VALUES: usize = 10_080;
/// How far ahead changes of the UTC offset matter: longer than the longest trip after the longest delay.
const HORIZON: SignedDuration = SignedDuration::from_hours(33 * 24);
/// The first of January 1970 was a Thursday.
const EPOCH_IN_WEEK: i64 = 4 * DAY as i64;
const NODE_PAIR_BYTES: usize = 16;
const HEADER_BYTES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    Kmh,
    Seconds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Period {
    Day,
    Week,
}

impl Period {
    pub fn millis(self) -> u32 {
        if self == Self::Day { DAY } else { WEEK }
    }
}

/// What all profiles of one set have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProfileSchema {
    pub unit: Unit,
    pub period: Period,
    pub values: u32,
}

impl ProfileSchema {
    /// For a set without profiles.
    pub const BLANK: Self = Self { unit: Unit::Seconds, period: Period::Day, values: 1 };

    pub fn is_valid(self) -> bool {
        (1..=MAX_VALUES).contains(&(self.values as usize))
    }
}

/// Values in thousandths of their unit: the least, the greatest and their common step as 32-bit numbers, and then each
/// as a count of steps above the least, in as few bytes as the greatest needs. Whole km/h thus take one byte.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile(Bytes);

/// A profile's first three numbers, decoded once so that a search need not read them for each value.
#[derive(Clone, Copy, Debug)]
pub struct ProfileHeader {
    pub least: u32,
    pub greatest: u32,
    step: u32,
    width: u8,
}

impl ProfileHeader {
    fn new(least: u32, greatest: u32, step: u32) -> Self {
        let steps = greatest.saturating_sub(least) / step.max(1);
        Self { least, greatest, step, width: (u32::BITS - steps.leading_zeros()).div_ceil(8) as u8 }
    }

    fn read(mut bytes: &[u8]) -> Self {
        Self::new(bytes.get_u32_le(), bytes.get_u32_le(), bytes.get_u32_le())
    }

    fn profile_bytes(self, schema: ProfileSchema) -> usize {
        HEADER_BYTES + usize::from(self.width) * schema.values as usize
    }
}

impl Profile {
    /// Appends a road and its values to a chunk of a profile set.
    pub fn write_row(chunk: &mut Vec<u8>, (from, to): NodePair, values: &[u32]) {
        [from, to].into_iter().for_each(|node| chunk.put_i64_le(node));
        Self::write(chunk, values);
    }

    fn write(chunk: &mut Vec<u8>, values: &[u32]) {
        let [least, greatest] = [values.iter().min(), values.iter().max()].map(|it| it.copied().unwrap_or(0));
        let step = values.iter().fold(0, |step, value| gcd(value - least, step)).max(1);
        let width = usize::from(ProfileHeader::new(least, greatest, step).width);
        [least, greatest, step].into_iter().for_each(|number| chunk.put_u32_le(number));
        values.iter().for_each(|value| chunk.extend_from_slice(&((value - least) / step).to_le_bytes()[..width]));
    }

    /// What it means for a part of its road.
    pub fn for_part(&self, schema: ProfileSchema, share: Share) -> Self {
        if schema.unit == Unit::Kmh || share == Share::WHOLE {
            return self.clone();
        }
        let (header, mut bytes) = (self.spread(), Vec::new());
        let values: Vec<u32> = (0..schema.values).map(|index| share.of(self.value(header, index))).collect();
        Self::write(&mut bytes, &values);
        Self(bytes.into_boxed_slice().into())
    }

    /// Takes the first row off a chunk, without a copy. `None` at the end, or if the row is truncated.
    pub fn take_row(chunk: &mut Bytes, schema: ProfileSchema) -> Option<(NodePair, Self)> {
        let length = ProfileHeader::read(chunk.get(NODE_PAIR_BYTES..)?.get(..HEADER_BYTES)?).profile_bytes(schema);
        let is_whole = chunk.len() >= NODE_PAIR_BYTES + length;
        is_whole.then(|| ((chunk.get_i64_le(), chunk.get_i64_le()), Self(chunk.split_to(length))))
    }

    pub fn fits(&self, schema: ProfileSchema) -> bool {
        self.bytes() >= HEADER_BYTES && self.bytes() == self.spread().profile_bytes(schema)
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    pub fn spread(&self) -> ProfileHeader {
        ProfileHeader::read(&self.0)
    }

    /// `header` must be this profile's.
    #[inline]
    pub fn value(&self, header: ProfileHeader, index: u32) -> u32 {
        // The four bytes that end with the value always exist, since the header lies before it.
        let end = HEADER_BYTES + usize::from(header.width) * (index as usize + 1);
        let steps = u64::from((&self.0[end - 4..end]).get_u32_le()) >> (32 - 8 * header.width);
        (u64::from(header.least) + steps * u64::from(header.step)).min(header.greatest.into()) as u32
    }
}

fn gcd(mut one: u32, mut other: u32) -> u32 {
    while other != 0 {
        (one, other) = (other, one % other);
    }
    one
}

/// The milliseconds since Sunday's midnight by the local clock.
pub fn time_in_week(zone: &TimeZone, Timestamp(time): Timestamp) -> u32 {
    let offset = jiff::Timestamp::from_millisecond(time).map_or(0, |time| zone.to_offset(time).seconds());
    (time.saturating_add(i64::from(offset) * 1000 + EPOCH_IN_WEEK)).rem_euclid(WEEK.into()) as u32
}

/// When a trip starts, by the map's local time. Shards need no time zone, since it lists the clock changes ahead.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Departure {
    /// Milliseconds since Sunday's midnight.
    pub in_week: u32,
    /// How long after the start the clocks change, and by how many milliseconds they go forward. In order.
    pub changes: SmallVec<[(u64, i32); 1]>,
    /// `None` if rows of traffic do not count.
    pub traffic: Option<TrafficAt>,
    /// The moment itself. Waits that count down are counted to it.
    #[serde(default)]
    pub start: Option<Timestamp>,
}

impl Departure {
    /// `None` if the time is out of range.
    pub fn at(zone: &TimeZone, time: Timestamp) -> Option<Self> {
        let start = jiff::Timestamp::from_millisecond(time.0).ok()?;
        let mut offset = zone.to_offset(start).seconds() * 1000;
        let ahead = zone.following(start).take_while(|change| change.timestamp().duration_since(start) < HORIZON);
        let changes = ahead.map(|change| {
            let before = std::mem::replace(&mut offset, change.offset().seconds() * 1000);
            ((change.timestamp().as_millisecond() - time.0) as u64, offset - before)
        });
        Some(Self { in_week: time_in_week(zone, time), changes: changes.collect(), traffic: None, start: Some(time) })
    }

    /// The time in the week after so many milliseconds, and when the clocks change next.
    #[inline]
    pub fn after(&self, elapsed: u64) -> (u32, u64) {
        let past = self.changes.iter().take_while(|&&(at, _)| at <= elapsed);
        let (count, shift) = past.fold((0, 0), |(count, shift), &(_, by)| (count + 1, shift + i64::from(by)));
        let in_week = (i64::from(self.in_week) + elapsed as i64 + shift).rem_euclid(WEEK.into()) as u32;
        (in_week, self.changes.get(count).map_or(u64::MAX, |&(at, _)| at))
    }

    pub fn later(&self, Millis(delay): Millis) -> Self {
        let ahead = self.changes.iter().filter(|&&(at, _)| at > delay.into());
        let changes = ahead.map(|&(at, by)| (at - u64::from(delay), by)).collect();
        Self { in_week: self.after(delay.into()).0, changes, ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const THREE: ProfileSchema = ProfileSchema { values: 3, ..ProfileSchema::BLANK };

    #[test]
    fn values_come_back_as_they_were_in_the_fewest_bytes() {
        for (values, width) in [
            ([7, 7, 7], 0),
            ([30_000, 130_000, 5000], 1),
            ([30_100, 130_000, 5000], 2),
            ([100, 500_000, 37_123], 3),
            ([1, 86_400_000, 2], 4),
        ] {
            let mut chunk = Vec::new();
            Profile::write_row(&mut chunk, (-4, 9), &values);
            assert_eq!(Profile::take_row(&mut Bytes::copy_from_slice(&chunk[..chunk.len() - 1]), THREE), None);
            let (road, profile) = Profile::take_row(&mut chunk.into(), THREE).unwrap();
            assert_eq!((road, profile.bytes()), ((-4, 9), HEADER_BYTES + 3 * width));
            assert_eq!([0, 1, 2].map(|index| profile.value(profile.spread(), index)), values);
        }
    }

    #[test]
    fn the_bytes_of_a_row_never_change() {
        let mut chunk = Vec::new();
        Profile::write_row(&mut chunk, (1, 2), &[16, 10, 14]);
        assert_eq!(chunk, b"\x01\0\0\0\0\0\0\0\x02\0\0\0\0\0\0\0\x0a\0\0\0\x10\0\0\0\x02\0\0\0\x03\x00\x02");
    }
}
