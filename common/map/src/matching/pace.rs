//! What matching assumes of a vehicle's speed. By a car's measure every ride or walk would look like a detour.

use crate::map::Map;
use crate::vehicle::TravelMode;

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// Between fixes without times.
    pub usual_metres_per_second: f32,
    /// People prefer fast roads and few turns. Each second that is lost against a fast road counts as so many metres.
    pub metres_per_lost_second: f32,
    fast_seconds_per_metre: f32,
    max_lost_seconds_per_metre: f32,
}

impl Pace {
    pub fn on(map: &Map) -> Self {
        let (usual, fast) = match map.travel_mode() {
            TravelMode::Driving => (10.0, 20.0),
            TravelMode::Cycling => (4.0, 5.0),
            TravelMode::Walking => (1.3, 1.5),
        };
        Self {
            usual_metres_per_second: usual,
            metres_per_lost_second: 0.35 * fast,
            fast_seconds_per_metre: 1.0 / fast,
            max_lost_seconds_per_metre: 6.0 / fast,
        }
    }

    /// How many metres of a fast road one metre of a road counts as.
    #[inline]
    pub fn metre_weight(self, seconds_per_metre: f32) -> f32 {
        let lost_seconds =
            (seconds_per_metre - self.fast_seconds_per_metre).clamp(0.0, self.max_lost_seconds_per_metre);
        1.0 + self.metres_per_lost_second * lost_seconds
    }
}
