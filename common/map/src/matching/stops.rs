//! Finds the stops of a whole trace. The model weighs one fix at a time, so over minutes of wandering fixes it would
//! find some drive that fits them better than standing does.

use std::ops::Range;

use super::Fix;
use crate::geo::Point;

/// How far the fixes of a stop may lie from its centre, unless their accuracy allows for more.
const RADIUS: f64 = 50.0;
/// This many fixes in a row beyond the radius end a stop.
const LEAVING_FIXES: usize = 3;
const MIN_FIXES: usize = 6;
const MIN_MILLIS: u64 = 30_000;
/// Fixes without times may be only a second apart.
const MIN_UNTIMED_FIXES: usize = 20;
/// In median distances from the centre. A steady drive has 3 between its first quarter and its last.
const MAX_DRIFT: f64 = 2.5;

/// Successive fixes of a car that stands.
pub struct Stop {
    pub fixes: Range<usize>,
    pub centre: Point,
}

fn mean(fixes: &[Fix]) -> Point {
    fixes.iter().zip(1..).fold(fixes[0].point, |mean, (fix, count)| mean.towards(fix.point, 1.0 / f64::from(count)))
}

fn radius(fix: &Fix) -> f64 {
    fix.accuracy.map_or(RADIUS, |metres| (2.0 * f64::from(metres)).clamp(RADIUS, 4.0 * RADIUS))
}

impl Stop {
    /// The fixes that stay near the first, and their mean.
    fn around_first(fixes: &[Fix]) -> Self {
        let (mut stop, mut count) = (Self { fixes: 0..1, centre: fixes[0].point }, 1.0);
        for (index, fix) in fixes.iter().enumerate().skip(1) {
            if stop.centre.metres_to(fix.point) <= radius(fix) {
                count += 1.0;
                stop = Self { fixes: 0..index + 1, centre: stop.centre.towards(fix.point, 1.0 / count) };
            } else if index + 1 - stop.fixes.end >= LEAVING_FIXES {
                break;
            }
        }
        stop
    }

    /// Without the fixes of the car's coming and going. `None` if it is too short, or a slow drive.
    fn trimmed(self, fixes: &[Fix]) -> Option<Self> {
        let own = Some(&fixes[self.fixes]).filter(|own| own.len() >= MIN_FIXES)?;
        let gap = |fix: &Fix| self.centre.metres_to(fix.point);
        let mut gaps: Vec<f64> = own.iter().map(gap).collect();
        let reach = MAX_DRIFT * gaps.select_nth_unstable_by(own.len() / 2, f64::total_cmp).1.max(0.5);
        let range = own.iter().position(|fix| gap(fix) <= reach)?..own.iter().rposition(|fix| gap(fix) <= reach)? + 1;
        let own = Some(&own[range.clone()]).filter(|own| own.len() >= MIN_FIXES)?;
        let times = own[0].time.zip(own[own.len() - 1].time);
        let quarter = own.len().div_ceil(4);
        (times.map_or(own.len() >= MIN_UNTIMED_FIXES, |(first, last)| first.0.abs_diff(last.0) >= MIN_MILLIS)
            && mean(&own[..quarter]).metres_to(mean(&own[own.len() - quarter..])) <= reach)
            .then_some(Self { fixes: range, centre: self.centre })
    }

    /// Whether one of its fixes lies too far away to be more than wild.
    pub fn is_wild(&self, fix: &Fix) -> bool {
        self.centre.metres_to(fix.point) > 2.0 * radius(fix)
    }
}

/// In order.
pub fn find(fixes: &[Fix]) -> Vec<Stop> {
    let (mut stops, mut start) = (Vec::new(), 0);
    while start < fixes.len() {
        let cluster = Stop::around_first(&fixes[start..]);
        let (length, stop) = (cluster.fixes.end, cluster.trimmed(&fixes[start..]));
        stops.extend(stop.map(|Stop { fixes, centre }| Stop { fixes: start + fixes.start..start + fixes.end, centre }));
        start += length;
    }
    stops
}
