//! What has been learned, as factors on the map's times. They are coarse, so that a little new evidence changes few.

use serde::{Deserialize, Serialize};

use crate::map::rows::RoadSide;
use crate::units::Millis;

/// The hours of a week, from Sunday's midnight by the local clock.
pub const HOURS: usize = 168;
/// The parts of the week for which each road has a factor of its own.
pub const PERIODS: usize = 5;
/// A factor is a whole power of this root of 2, which is 2.2% above 1.
const STEPS_PER_DOUBLING: f32 = 32.0;

/// Nights and evenings; a weekday's morning, midday and afternoon; and the weekend's days.
pub const fn period_of(hour: usize) -> usize {
    match (hour / 24, hour % 24) {
        (_, 0..7 | 20..) => 0,
        (0 | 6, _) => 4,
        (_, 7..10) => 1,
        (_, 10..16) => 2,
        _ => 3,
    }
}

/// A factor from a sixteenth to 16. The default is 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Factor(i8);

/// The factors from 2⁻⁸ to 2⁸, with 24 binary places. Whole numbers give the same times on every machine.
static POWERS: [u32; 512] = {
    let (mut powers, mut step, mut value) = ([0; 512], 0, 65_536.0_f64);
    while step < powers.len() {
        powers[step] = (value + 0.5) as u32;
        (step, value) = (step + 1, value * 1.021_897_148_654_116_6);
    }
    powers
};

impl Factor {
    /// The nearest factor that is a whole number of `steps`.
    pub fn near(ratio: f32, steps: u8) -> Self {
        let steps = f32::from(steps);
        Self(((ratio.log2() * STEPS_PER_DOUBLING / steps).round() * steps) as i8)
    }

    pub fn get(self) -> f32 {
        POWERS[(256 + i32::from(self.0)) as usize] as f32 / (1 << 24) as f32
    }

    /// A time, multiplied by this factor and another. A closed road stays closed.
    #[inline]
    pub fn scale(self, other: Self, time: Millis) -> Millis {
        let power = u64::from(POWERS[(256 + i32::from(self.0) + i32::from(other.0)) as usize]);
        let scaled = ((u64::from(time.0) * power + (1 << 23)) >> 24).min(Millis::MAX.0.into());
        if time.is_finite() { Millis(scaled as u32) } else { time }
    }
}

/// The factors of one side of a road.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RoadFactors {
    pub periods: [Factor; PERIODS],
    /// How the last minutes differ from what is typical. It counts only for now.
    pub recent: Factor,
}

/// The factors of the whole map for each hour. Each holds at the middle of its hour.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HourFactors([[Factor; 24]; 7]);

impl HourFactors {
    pub const ONE: Self = Self([[Factor(0); 24]; 7]);

    pub fn from_fn(factor: impl Fn(usize) -> Factor) -> Self {
        Self(std::array::from_fn(|day| std::array::from_fn(|hour| factor(24 * day + hour))))
    }

    #[inline]
    pub fn of(&self, hour: usize) -> Factor {
        self.0.as_flattened()[hour]
    }

    /// The typical time in an hour of the week of a segment that takes `base` on the map.
    #[inline]
    pub fn time(&self, road: RoadFactors, hour: usize, base: Millis) -> Millis {
        self.of(hour).scale(road.periods[period_of(hour)], base)
    }
}

impl Default for HourFactors {
    fn default() -> Self {
        Self::ONE
    }
}

/// The factors of a whole map.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LearnedTimes {
    /// By [`RoadSide::index`]. Empty if nothing has been learned.
    pub roads: Vec<RoadFactors>,
    pub hours: HourFactors,
}

impl LearnedTimes {
    pub fn of(&self, side: RoadSide) -> RoadFactors {
        self.roads.get(side.index()).copied().unwrap_or_default()
    }
}
