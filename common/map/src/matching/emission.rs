//! The places at which a fix may have been taken, and how well each explains it.

use super::Fix;
use crate::geo::{METRES_PER_DEGREE, Point};
use crate::map::Map;
use crate::map::rows::RoadSide;
use crate::network::Side;

/// The usual error of a fix in a city, in metres along each axis. A reported accuracy can only raise it.
const SIGMA: f32 = 6.0;
const MAX_SIGMA: f32 = 50.0;
/// Errors follow Student's distribution with so many degrees of freedom, since large ones are far from rare.
const DEGREES_OF_FREEDOM: f32 = 4.0;
/// How many sigmas away a road may be.
const RADIUS: f32 = 16.0;
const MAX_RADIUS: f32 = 200.0;
const MAX_ROADS: usize = 8;
/// Fixes that are fewer seconds apart share their errors, and so each counts for less.
const INDEPENDENT_SECONDS: f32 = 4.0;
const MIN_WEIGHT: f32 = 0.3;
/// For a heading that is opposite to the road; half of it at a right angle.
const WRONG_WAY: f32 = 8.0;
const PRIVATE: f32 = 0.7;
const TUNNEL: f32 = 1.0;
/// For a road without a way in or a way out.
const UNCONNECTED: f32 = 1.5;

/// An accuracy is the radius that holds about two fixes in three.
pub fn sigma(fix: Fix) -> f32 {
    fix.accuracy.map_or(SIGMA, |metres| (metres / 1.5).clamp(SIGMA, MAX_SIGMA))
}

/// The point of one side of a road that is nearest to a fix.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub side: RoadSide,
    /// In metres from the start of the side.
    pub offset: f32,
    /// The same as a segment and a share of it.
    pub seen_at: (u32, f32),
    pub point: Point,
    /// In metres from the fix.
    pub gap: f32,
    /// The part of `cost` that does not come from the gap.
    pub penalty: f32,
    pub cost: f32,
    pub is_private: bool,
}

/// The candidates of one fix.
#[derive(Debug, Default)]
pub struct Emission {
    /// How many sigmas further away than the nearest a road may be.
    pub margin: f32,
    pub candidates: Vec<Candidate>,
    /// The fix, and the metres of a ten-millionth of a degree to its east and to its north.
    point: Point,
    metres_per_unit: [f32; 2],
    pub sigma: f32,
    pub radius: f32,
    /// How much this fix counts, up to 1.
    pub weight: f32,
}

impl Emission {
    pub fn with_margin(margin: f32) -> Self {
        Self { margin, ..Self::default() }
    }

    #[inline]
    pub fn metres_to_fix(&self, point: Point) -> f32 {
        let east = self.point.east_e7_to(point) as f32 * self.metres_per_unit[0];
        let north = (point.lat_e7 - self.point.lat_e7) as f32 * self.metres_per_unit[1];
        (east * east + north * north).sqrt()
    }

    /// The cost of having been that many metres from the fix.
    pub fn cost_at(&self, gap: f32) -> f32 {
        let spread = (gap / self.sigma).powi(2) / DEGREES_OF_FREEDOM;
        self.weight * (DEGREES_OF_FREEDOM + 1.0) / 2.0 * (1.0 + spread).ln()
    }

    /// `seconds` have passed since the fix before, if there is one.
    pub fn find_candidates(&mut self, map: &Map, fix: Fix, seconds: Option<f32>) {
        let north = (METRES_PER_DEGREE / 1e7) as f32;
        (self.point, self.metres_per_unit) = (fix.point, [north * (fix.point.lat() as f32).to_radians().cos(), north]);
        self.sigma = sigma(fix);
        self.radius = (RADIUS * self.sigma).min(MAX_RADIUS);
        self.weight = seconds.map_or(1.0, |seconds| (seconds / INDEPENDENT_SECONDS).clamp(MIN_WEIGHT, 1.0));
        self.candidates.clear();
        let reach = (self.radius.into(), (self.margin * self.sigma).into());
        for near in map.roads_near(fix.point, fix.heading.map(f64::from), reach).iter().take(MAX_ROADS) {
            let (start, gap) = (map.waypoint(near.segment), near.distance as f32);
            let point = start.point.towards(map.waypoint(near.segment + 1).point, near.share);
            let cost_of_gap = self.cost_at(gap);
            for side in Side::BOTH.into_iter().filter(|&side| start.times[side as usize].is_finite()) {
                let cosine = near.cosine.map_or(1.0, |cosine| if side == Side::Forward { cosine } else { -cosine });
                let flags = [
                    (start.is_private(), PRIVATE),
                    (start.is_tunnel(), TUNNEL),
                    (!start.is_connected(side), UNCONNECTED),
                ];
                let of_road: f32 = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).sum();
                let penalty = self.weight * (of_road + WRONG_WAY * (1.0 - cosine as f32) / 2.0);
                let (side, is_private) = (RoadSide::new(start.road, side), start.is_private());
                let offset = map.offset_of(side, near.segment, near.share as f32);
                self.candidates.push(Candidate {
                    side,
                    offset,
                    seen_at: (near.segment, near.share as f32),
                    point,
                    gap,
                    penalty,
                    cost: cost_of_gap + penalty,
                    is_private,
                });
            }
        }
    }
}
