//! Where a time falls among the knots of curves. All profiles have the same knots, and so have all learned curves.

use nearway_map::learning::HOURS;
use nearway_map::{Departure, HOUR, Millis, ProfileSchema, WEEK};

/// A window of more linear pieces is too slow to scan, and counts as all time.
const MAX_PIECES: usize = 20;

/// The times at which curves have their values: evenly spread over a period.
#[derive(Clone, Copy, Debug)]
pub struct Knots {
    pub period: u32,
    pub count: u32,
    /// The time of the first, within the period.
    first: u32,
}

/// A time, and the linear piece of the curves that it lies on.
#[derive(Clone, Copy, Debug)]
pub struct ProfileTime {
    pub time: u64,
    /// The numbers of the values before and after it.
    pub values: [u32; 2],
    /// How far it is from the one to the other, in [`WEEK`]ths.
    pub along: u64,
    /// What each millisecond adds to that.
    rate: u64,
    /// The time of the next clock change.
    next_change: u64,
}

impl ProfileTime {
    #[inline]
    pub fn new(knots: Knots, departure: &Departure, time: u64) -> Self {
        let (in_week, next_change) = departure.after(time);
        let rate = u64::from(knots.count) * u64::from(WEEK / knots.period);
        let place = u64::from(in_week + WEEK - knots.first) * rate;
        let before = (place / u64::from(WEEK)) as u32 % knots.count;
        let after = if before + 1 == knots.count { 0 } else { before + 1 };
        Self { time, values: [before, after], along: place % u64::from(WEEK), rate, next_change }
    }

    /// Whether a time lies on the same piece.
    #[inline]
    pub fn spans(self, later: u64) -> bool {
        self.along + (later - self.time) * self.rate < u64::from(WEEK) && later < self.next_change
    }

    /// A later time on the same piece.
    #[inline]
    pub fn advanced_to(self, time: u64) -> Self {
        Self { time, along: self.along + (time - self.time) * self.rate, ..self }
    }

    /// The value of a curve that has these at the ends of the piece, in [`WEEK`]ths of a millisecond.
    #[inline]
    pub fn between(self, [before, after]: [Millis; 2]) -> u64 {
        u64::from(before.0) * (u64::from(WEEK) - self.along) + u64::from(after.0) * self.along
    }

    /// When a drive of that value ends.
    #[inline]
    pub fn after(self, value: u64) -> u64 {
        self.time + (value + u64::from(WEEK) / 2) / u64::from(WEEK)
    }

    /// The piece's last millisecond.
    pub fn last(self) -> Self {
        self.advanced_to((self.time + (u64::from(WEEK) - 1 - self.along) / self.rate).min(self.next_change - 1))
    }
}

/// The moments of a span of time at which a curve can have its extremes. `None` if that is as good as all time.
type Pieces = Option<Vec<ProfileTime>>;

/// The time from a departure to a horizon, for each kind of curve.
#[derive(Debug)]
pub struct Window {
    pub uploaded: Pieces,
    pub learned: Pieces,
}

impl Window {
    pub const ALWAYS: Self = Self { uploaded: None, learned: None };

    /// For curves with common knots.
    pub fn moments(&self) -> Option<&[ProfileTime]> {
        self.uploaded.as_deref().or(self.learned.as_deref())
    }
}

impl Knots {
    /// The middle of each hour of the week.
    pub const LEARNED: Self = Self { period: WEEK, count: HOURS as u32, first: HOUR / 2 };

    pub fn of(schema: ProfileSchema) -> Self {
        Self { period: schema.period.millis(), count: schema.values, first: 0 }
    }

    pub fn pieces(self, departure: &Departure, horizon: Millis) -> Pieces {
        let moment = |time: u64| ProfileTime::new(self, departure, time);
        let (mut ends, mut first) = (vec![moment(0)], moment(0));
        for _ in 0..=MAX_PIECES {
            if first.spans(horizon.0.into()) {
                ends.push(moment(horizon.0.into()));
                return Some(ends);
            }
            let last = first.last();
            first = moment(last.time + 1);
            match first.time == last.next_change {
                true => ends.extend([last, first]),
                false => ends.push(ProfileTime { along: 0, ..first }),
            }
        }
        None
    }

    pub fn has_pieces_for(self, span: Millis) -> bool {
        (span.0 / (self.period / self.count)) as usize + 2 <= MAX_PIECES
    }
}
