//! The logical time of a run, and the interval that a request takes in it.

use nearway_map::{Span, Timestamp};

/// A point in a run. No two are equal, even within a millisecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub step: u64,
    /// The least and the most that any node's clock shows.
    pub earliest: Timestamp,
    pub latest: Timestamp,
}

/// The moments between which a request was served.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub start: Moment,
    pub end: Moment,
    /// The variant of the map that its answer is on.
    pub variant: usize,
}

impl Moment {
    const NEVER: Self = Self { step: u64::MAX, earliest: Timestamp(i64::MAX), latest: Timestamp(i64::MAX) };

    pub fn new(step: u64, time: Timestamp, skew: Span) -> Self {
        Self { step, earliest: time.minus(skew), latest: time.plus(skew) }
    }
}

impl Call {
    /// One that has no answer yet, or has failed.
    pub fn open(start: Moment) -> Self {
        Self { start, end: Moment::NEVER, variant: 0 }
    }

    pub fn precedes(self, other: Self) -> bool {
        self.end < other.start
    }
}
