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

    /// The piece's last millisecond.
    pub fn last(self) -> Self {
        let time = (self.time + (u64::from(WEEK) - 1 - self.along) / self.rate).min(self.next_change - 1);
        Self { time, along: self.along + (time - self.time) * self.rate, ..self }
    }
}

/// The ends of the pieces in a span of time. `None` if that is as good as all time.
type Pieces = Option<Vec<[ProfileTime; 2]>>;

/// The time from a departure to a horizon, for each kind of curve.
#[derive(Debug)]
pub struct Window {
    pub uploaded: Pieces,
    pub learned: Pieces,
}

impl Window {
    pub const ALWAYS: Self = Self { uploaded: None, learned: None };
}

impl Knots {
    /// The middle of each hour of the week.
    pub const LEARNED: Self = Self { period: WEEK, count: HOURS as u32, first: HOUR / 2 };

    pub fn of(schema: ProfileSchema) -> Self {
        Self { period: schema.period.millis(), count: schema.values, first: 0 }
    }

    pub fn pieces(self, departure: &Departure, horizon: Millis) -> Pieces {
        let moment = |time: u64| ProfileTime::new(self, departure, time);
        let (mut pieces, mut first) = (Vec::new(), moment(0));
        while !first.spans(horizon.0.into()) {
            if pieces.len() == MAX_PIECES {
                return None;
            }
            pieces.push([first, first.last()]);
            first = moment(first.last().time + 1);
        }
        pieces.push([first, moment(horizon.0.into())]);
        Some(pieces)
    }

    pub fn has_pieces_for(self, span: Millis) -> bool {
        (span.0 / (self.period / self.count)) as usize + 2 <= MAX_PIECES
    }
}
