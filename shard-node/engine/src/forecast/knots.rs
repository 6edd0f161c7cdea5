//! The typical times of all segments at one knot, side by side. A search reads many roads at one time of day, and so
//! needs a few cache lines here, where their profiles would take one for each road.

use std::sync::OnceLock;

use nearway_map::Millis;

use super::arcs::TimedArcs;
use crate::times::{Curves, ProfileTime};

/// A knot that has been read takes four bytes a segment, so curves with more knots than this are read where they lie.
const MAX_KNOTS: u32 = 168;

/// By knot, and then by the number of a segment in [`TimedArcs`]. Empty unless all curves have the same few knots.
#[derive(Debug)]
pub struct KnotTimes(Vec<OnceLock<Box<[Millis]>>>);

/// The curves of all segments at one moment.
#[derive(Clone, Copy)]
pub struct TimesAt<'a> {
    pub moment: ProfileTime,
    around: [&'a [Millis]; 2],
}

impl KnotTimes {
    pub fn new(curves: Curves<'_>) -> Self {
        Self(vec![OnceLock::new(); curves.common_knots().filter(|&count| count <= MAX_KNOTS).unwrap_or(0) as usize])
    }

    #[inline]
    pub fn at(&self, curves: Curves<'_>, arcs: &TimedArcs, moment: ProfileTime) -> Option<TimesAt<'_>> {
        let of_knot = |knot: u32| {
            let compute = || arcs.all_segments().iter().map(|&of| curves.at_knot(of, knot)).collect();
            Some(&**self.0.get(knot as usize)?.get_or_init(compute))
        };
        Some(TimesAt { moment, around: [of_knot(moment.values[0])?, of_knot(moment.values[1])?] })
    }
}

impl TimesAt<'_> {
    /// A segment's time at a moment on the same piece, as [`ProfileTime::between`] gives it.
    #[inline]
    pub fn of(self, number: u32, moment: ProfileTime) -> u64 {
        moment.between(self.around.map(|times| times[number as usize]))
    }
}
