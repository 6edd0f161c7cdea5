//! The several roads that a fix may be on, each with its nearest point. Like a snap, they never depend on the partition.

use smallvec::SmallVec;

use super::Map;
pub use super::snap::Projection;
use super::snap::{Candidate, LocalFix, Snap};
use crate::geo::Point;
use crate::traffic::DirectedSegment;
use crate::units::Millis;

/// The most roads that a place with an accuracy is tried on.
const MAX_ALTERNATIVES: usize = 4;
/// A greater accuracy counts as this many metres, for which the charge is ten minutes.
const MAX_ACCURACY: f64 = 200.0;
/// What an alternative is charged for each metre that it lies further away than the best.
const SECONDS_PER_EXTRA_METRE: f64 = 3.0;

impl Map {
    pub fn has_road_within(&self, point: Point, radius: f64) -> bool {
        let (fix, mut is_found) = (LocalFix::new(point, None), false);
        self.segments_near(point, fix.metres_per_unit, radius, |segment| {
            is_found = is_found || fix.project(self, segment, radius).is_some();
            if is_found { 0.0 } else { radius }
        });
        is_found
    }

    /// The nearest point of each road that lies within `radius`, and at most `margin` further away than the nearest.
    /// The nearest come first.
    pub(crate) fn roads_near(
        &self,
        point: Point,
        heading: Option<f64>,
        (radius, margin): (f64, f64),
    ) -> SmallVec<[Projection; 16]> {
        let (fix, mut limit, mut found) = (LocalFix::new(point, heading), radius, SmallVec::<[Projection; 16]>::new());
        let order = |it: &Projection| (it.distance.to_bits(), [0, 1].map(|end| self.waypoint(it.segment + end).id));
        self.segments_near(point, fix.metres_per_unit, radius, |segment| {
            if let Some(new) = fix.project(self, segment, limit) {
                let road = self.waypoint(segment).road;
                match found.iter_mut().find(|old| self.waypoint(old.segment).road == road) {
                    Some(old) if order(&new) < order(old) => *old = new,
                    Some(_) => {}
                    None => {
                        self.prefetch_lengths(segment);
                        found.push(new);
                    }
                }
                limit = limit.min(new.distance + margin);
            }
            limit
        });
        found.retain(|it| it.distance <= limit);
        found.sort_unstable_by_key(order);
        found
    }

    /// The best few other open roads that are at most `accuracy` metres further from a fix than `best`, to which it was
    /// snapped. Each comes with the time that it is charged for that, and the least charge comes first.
    pub fn alternatives(
        &self,
        (point, heading): (Point, Option<f64>),
        best: Snap,
        (accuracy, radius): (f64, f64),
        is_closed: impl Fn(DirectedSegment) -> bool,
    ) -> Vec<(Snap, Millis)> {
        let (fix, road) = (LocalFix::new(point, heading), |snap: Snap| self.waypoint(snap.segment).road);
        let (mut all, accuracy) = (vec![(best, Millis::ZERO)], accuracy.min(MAX_ACCURACY));
        let Some(first) = fix.candidate(self, best.segment, radius, &is_closed) else { return Vec::new() };
        let (reach, mut others) = (radius.min(first.distance + accuracy), Vec::<Candidate>::new());
        self.segments_near(point, fix.metres_per_unit, reach, |segment| {
            let other = fix.candidate(self, segment, reach, &is_closed);
            others.extend(other.filter(|it| it.cost <= first.cost + accuracy));
            reach
        });
        others.sort_unstable_by_key(|it| (it.cost.to_bits(), it.ids));
        for Candidate { snap, cost, .. } in others {
            let is_new =
                |&(old, _): &(Snap, Millis)| road(old) != road(snap) && self.position_of(old) != self.position_of(snap);
            if all.len() < MAX_ALTERNATIVES && all.iter().all(is_new) {
                let charge = Millis::from_seconds(SECONDS_PER_EXTRA_METRE * (cost - first.cost).max(0.0));
                all.extend(charge.map(|charge| (snap, charge)));
            }
        }
        all.split_off(1)
    }
}
