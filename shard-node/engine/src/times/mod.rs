//! All that gives one shard's segments their times: rows of traffic, uploaded profiles, and what has been learned.
//!
//! The weights of the index, which serve now, and the searches for a departure both read them here, so they go by one
//! clock. Each source is immutable, and a change makes a new version of it.

mod curves;
mod learned;
mod moment;
mod profiles;
mod rows;

use std::ops::Range;
use std::sync::Arc;

use nearway_map::{Departure, DirectedSegment, Map, Millis, ShardId, Side, Span, Timestamp, time_in_week};

pub use self::curves::Curves;
use self::learned::Learned;
pub use self::moment::{ProfileTime, Window};
pub use self::profiles::Profiles;
pub use self::rows::{Rows, RowsAt};

/// The times of now follow the clock in steps of this length.
const STEP: Span = Span::from_seconds(300);

#[derive(Clone, Debug)]
pub struct Times {
    /// The waypoints of the shard's roads.
    pub own: Range<u32>,
    pub rows: Arc<Rows>,
    pub profiles: Arc<Profiles>,
    pub learned: Arc<Learned>,
    /// The start of the step for which the times of now are computed.
    pub step: Timestamp,
    /// Grows with each change.
    pub version: u64,
}

/// The start of the step in which a moment lies.
pub fn step_of(now: Timestamp) -> Timestamp {
    Timestamp(now.0 - now.0.rem_euclid(STEP.0))
}

impl Times {
    pub fn new(map: &Map, shard: ShardId) -> Self {
        let (own, learned) = (map.segments_of(shard), Learned::new(map, shard).into());
        Self {
            rows: Rows::new(own.clone()).into(),
            profiles: Arc::default(),
            learned,
            step: Timestamp(0),
            version: 0,
            own,
        }
    }

    /// The typical times.
    pub fn curves<'a>(&'a self, map: &'a Map) -> Curves<'a> {
        Curves::new(map, &self.own, self.profiles.curves(map, &self.own), &self.learned)
    }

    /// When the times of now have to be computed again, if they depend on the clock.
    pub fn next_step(&self) -> Option<Timestamp> {
        (self.profiles.count_now() || !self.learned.is_empty()).then(|| self.step.plus(STEP))
    }

    /// Gives the time that a segment takes now if it has no row in force.
    pub fn without_rows<'a>(&'a self, map: &'a Map) -> impl Fn(DirectedSegment) -> Millis {
        let uploaded = self.profiles.count_now().then(|| self.profiles.curves(map, &self.own)).flatten();
        let curves = Curves::new(map, &self.own, uploaded, &self.learned);
        let departure = Departure { in_week: time_in_week(map.zone(), self.step), ..Departure::default() };
        let moment = curves.moment(&departure, 0);
        move |of| curves.time_now(of, &departure, moment)
    }

    /// The times of now for these segments.
    pub fn now(&self, map: &Map, segments: impl Iterator<Item = DirectedSegment>) -> Vec<(DirectedSegment, Millis)> {
        let without_rows = self.without_rows(map);
        segments.map(|of| (of, self.rows.in_force(of).unwrap_or_else(|| without_rows(of)))).collect()
    }

    /// The times of now for at least all segments that do not have the map's.
    pub fn all_now(&self, map: &Map) -> Vec<(DirectedSegment, Millis)> {
        match self.next_step() {
            Some(_) => self.now(map, driven(map, self.own.clone())),
            None => self.now(map, self.rows.all().map(|(of, _)| of)),
        }
    }
}

/// The sides of these segments that are driven.
pub fn driven(map: &Map, segments: impl Iterator<Item = u32>) -> impl Iterator<Item = DirectedSegment> {
    segments.flat_map(|segment| Side::BOTH.map(|side| DirectedSegment::new(segment, side))).filter(|&of| map.drives(of))
}
