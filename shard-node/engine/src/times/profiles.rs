//! The uploaded profiles of one shard. They are read where they lie, through a table that is made at their first use.

use std::ops::Range;
use std::sync::OnceLock;

use nearway_map::{DirectedSegment, Map, Millis, Profile, ProfileHeader, Unit};
use nearway_protocol::ProfileUpdate;

use super::moment::Knots;

#[derive(Debug, Default)]
pub struct Profiles {
    /// `None` if there are none.
    update: Option<ProfileUpdate>,
    curves: OnceLock<ProfileCurves>,
}

/// One directed segment's profile.
#[derive(Debug)]
pub struct ProfileCurve {
    profile: Profile,
    spread: ProfileHeader,
    /// For speeds: the milliseconds that the segment takes at a thousandth of a km/h.
    at_unit_speed: Option<f64>,
}

#[derive(Debug)]
pub struct ProfileCurves {
    pub knots: Knots,
    first_index: u32,
    /// By directed segment, the number of its curve. It is out of range for one that has none.
    numbers: Vec<u32>,
    curves: Vec<ProfileCurve>,
}

impl Profiles {
    /// The profiles must all lie in this shard.
    pub fn new(update: ProfileUpdate) -> Self {
        Self { update: Some(update).filter(|update| !update.profiles.is_empty()), curves: OnceLock::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.update.is_none()
    }

    pub fn count_now(&self) -> bool {
        self.update.as_ref().is_some_and(|update| update.counts_now)
    }

    pub(super) fn curves(&self, map: &Map, own: &Range<u32>) -> Option<&ProfileCurves> {
        self.update.as_ref().map(|update| self.curves.get_or_init(|| ProfileCurves::new(map, own, update)))
    }
}

impl ProfileCurves {
    fn new(map: &Map, own: &Range<u32>, ProfileUpdate { scheme, profiles, .. }: &ProfileUpdate) -> Self {
        let (first_index, mut numbers, mut profiles) = (2 * own.start, vec![u32::MAX; 2 * own.len()], profiles.clone());
        profiles.sort_by_key(|&(of, _)| of);
        let curve = |((of, profile), number): ((DirectedSegment, Profile), u32)| {
            numbers[(of.index() - first_index) as usize] = number;
            let at_unit_speed = (scheme.unit == Unit::Kmh).then(|| map.metres_of(of.segment()) * 3.6e6);
            ProfileCurve { spread: profile.spread(), profile, at_unit_speed }
        };
        let curves = profiles.into_iter().zip(0..).map(curve).collect();
        Self { knots: Knots::of(*scheme), first_index, numbers, curves }
    }

    #[inline]
    pub fn of(&self, of: DirectedSegment) -> Option<&ProfileCurve> {
        self.curves.get(self.numbers[(of.index() - self.first_index) as usize] as usize)
    }
}

impl ProfileCurve {
    #[inline]
    fn time(&self, value: u32) -> Millis {
        Millis(self.at_unit_speed.map_or(value, |time| (time / f64::from(value) + 0.5) as u32)).min(Millis::MAX)
    }

    #[inline]
    pub fn at_knot(&self, knot: u32) -> Millis {
        self.time(self.profile.value(self.spread, knot))
    }

    /// The least and the greatest time.
    pub fn bounds(&self) -> [Millis; 2] {
        let [one, other] = [self.spread.least, self.spread.greatest].map(|value| self.time(value));
        [one.min(other), one.max(other)]
    }
}
