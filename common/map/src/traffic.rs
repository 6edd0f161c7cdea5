//! Live traffic: what a user says about the road between two nodes, and the sides of segments that it applies to.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::location::{Position, RoadPoint};
use crate::network::Side;
use crate::units::{Fraction, Millis, Span, Timestamp};

/// Two adjacent source nodes, in the order of the drive. Like a [`TrafficValue`] it outlives any map.
pub type NodePair = (i64, i64);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TrafficValue {
    Kmh(f64),
    Time(Millis),
    Closed,
    /// As with no row.
    Free,
}

impl TrafficValue {
    /// What it means for a part of its road.
    pub fn for_part(self, share: Share) -> Self {
        match self {
            Self::Time(time) if time.is_finite() => Self::Time(Millis(share.of(time.0))),
            other => other,
        }
    }
}

/// Where a part of a split segment lies within the whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub start: Fraction,
    pub end: Fraction,
}

impl Share {
    pub const WHOLE: Self = Self { start: Fraction::ZERO, end: Fraction::ONE };

    /// Rounded so that the parts add up to exactly the whole.
    pub fn of(self, whole: u32) -> u32 {
        (self.end.of(whole.into()) - self.start.of(whole.into())) as u32
    }

    /// How far along this part a place lies that is so far along the whole.
    pub fn within(self, place: Fraction) -> f64 {
        place.apart_from(self.start).get() / self.end.apart_from(self.start).get().max(f64::MIN_POSITIVE)
    }
}

/// The rows of traffic that count for a departure: those in force at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrafficAt {
    pub moment: Timestamp,
    /// Whether a row's time counts, as the least that its segment costs. Closures always count.
    pub has_jams: bool,
}

impl TrafficAt {
    /// A jam says little about a later departure than this.
    const JAM_HORIZON: Span = Span::from_seconds(15 * 60);
    /// A departure this long ago is meant as now, by a clock that is rounded or behind ours.
    const CLOCK_SKEW: Span = Span::from_seconds(60);

    pub fn new(departure: Timestamp, now: Timestamp) -> Self {
        let has_jams = (now.minus(Self::CLOCK_SKEW)..=now.plus(Self::JAM_HORIZON)).contains(&departure);
        Self { moment: if has_jams { departure.max(now) } else { departure }, has_jams }
    }
}

/// One direction of one segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DirectedSegment(u32);

/// The times that differ from the map's.
pub type LiveTimes = FxHashMap<DirectedSegment, Millis>;

impl DirectedSegment {
    #[inline]
    pub fn new(segment: u32, side: Side) -> Self {
        Self(segment << 1 | side as u32)
    }

    /// The waypoint that begins it.
    #[inline]
    pub fn segment(self) -> u32 {
        self.0 >> 1
    }

    #[inline]
    pub fn side(self) -> Side {
        Side::BOTH[self.0 as usize & 1]
    }

    /// A dense number: twice the segment's, plus one for the backward side.
    #[inline]
    pub fn index(self) -> u32 {
        self.0
    }

    pub fn start(self) -> Position {
        Position::Road(RoadPoint::at(self.segment()), None)
    }
}
