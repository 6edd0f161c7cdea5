//! Snapping within hard limits on distance and direction, for callers to whom a penalty is not enough.

use rustc_hash::FxHashMap;

use super::Map;
use super::snap::{LocalFix, Snap};
use crate::geo::Point;
use crate::network::Side;
use crate::traffic::DirectedSegment;
use crate::units::{Fraction, JunctionId};

/// Farther than any two points lie apart, even on a flat projection.
const ANY_METRES: f64 = 4e7;

/// How far a node may seem to lie from itself when it is written with six decimal places.
const ROUNDING_METRES: f64 = 0.1;
/// A part of the map that no road joins to the rest is small if it has fewer junctions, and is not the largest.
const LEAST_LARGE_JUNCTIONS: usize = 1000;

/// A point, and the roads that it may be put on.
#[derive(Clone, Copy, Debug)]
pub struct SnapRequest {
    pub point: Point,
    pub radius: Option<f64>,
    /// A direction of travel in degrees, and by how many a road's may differ from it.
    pub bearing: Option<[f64; 2]>,
    /// Whether the nearest road wins, be it a tunnel or cut off from the network.
    pub takes_nearest: bool,
}

impl SnapRequest {
    fn allows(&self, map: &Map, of: DirectedSegment) -> bool {
        let is_along = |[bearing, range]: [f64; 2]| {
            ((map.bearing_of(of).round() - bearing.round() + 540.0) % 360.0 - 180.0).abs() <= range
        };
        map.base_time(of).is_finite() && self.bearing.is_none_or(is_along)
    }

    fn reach(&self) -> f64 {
        self.radius.map_or(ANY_METRES, |metres| metres.min(ANY_METRES))
    }

    /// Ties the snap to one side if the bearing rules out the other, and to a node that is meant. A point just inside
    /// a one-way street could otherwise send a route round the block.
    fn settled(&self, map: &Map, snap: Snap) -> Snap {
        let side = match Side::BOTH.map(|side| self.allows(map, DirectedSegment::new(snap.segment, side))) {
            [true, false] => Some(Side::Forward),
            [false, true] => Some(Side::Backward),
            _ => None,
        };
        let end = if snap.fraction.get() < 0.5 { Fraction::ZERO } else { Fraction::ONE };
        let is_at_node = snap.fraction.apart_from(end).get() * map.metres_of(snap.segment) < ROUNDING_METRES;
        Snap { fraction: if is_at_node { end } else { snap.fraction }, side: self.bearing.and(side), ..snap }
    }
}

impl Map {
    /// The number of the small part of the map that a segment lies in, if it does. The first call looks at all roads.
    pub fn small_part_of(&self, segment: u32) -> Option<u32> {
        let junction = self.road(self.waypoint(segment).road).tail(Side::Forward);
        self.small_parts.get_or_init(|| self.find_small_parts()).get(&junction).copied()
    }

    pub fn knows_small_parts(&self) -> bool {
        self.small_parts.get().is_some()
    }

    fn find_small_parts(&self) -> FxHashMap<JunctionId, u32> {
        let (mut is_seen, mut small, mut has_large) = (vec![false; self.junctions().len()], Vec::new(), false);
        for first in 0..is_seen.len() {
            let (mut part, mut stack) = (Vec::new(), vec![JunctionId::at(first)]);
            while let Some(junction) = stack.pop() {
                if !std::mem::replace(&mut is_seen[junction.index()], true) {
                    part.extend((part.len() < LEAST_LARGE_JUNCTIONS).then_some(junction));
                    stack.extend(self.arrivals(junction).iter().map(|of| self.road(of.road()).tail(of.side())));
                }
            }
            has_large |= part.len() == LEAST_LARGE_JUNCTIONS;
            small.extend((1..LEAST_LARGE_JUNCTIONS).contains(&part.len()).then_some(part));
        }
        small.sort_by_key(Vec::len);
        small.pop_if(|_| !has_large);
        small.into_iter().zip(0..).flat_map(|(part, number)| part.into_iter().map(move |it| (it, number))).collect()
    }

    /// As [`Map::snap_open`] without a heading, among the roads that the request allows. Any connected road goes before
    /// one that is cut off.
    pub fn snap_within(&self, request: &SnapRequest, is_closed: impl Fn(DirectedSegment) -> bool) -> Option<Snap> {
        if request.takes_nearest {
            return self.nearest_segments(request, 1, is_closed).pop();
        }
        let fix = LocalFix::new(request.point, None);
        let is_unfit = |of| !request.allows(self, of) || is_closed(of);
        let is_cut_off = |of: DirectedSegment| !self.waypoint(of.segment()).is_connected(of.side()) || is_unfit(of);
        let connected = self.cheapest(&fix, request.reach(), &is_cut_off);
        connected.or_else(|| self.cheapest(&fix, request.reach(), &is_unfit)).map(|snap| request.settled(self, snap))
    }

    /// The allowed open segments that are nearest in a straight line, in that order.
    pub fn nearest_segments(
        &self,
        request: &SnapRequest,
        count: usize,
        is_closed: impl Fn(DirectedSegment) -> bool,
    ) -> Vec<Snap> {
        let (fix, mut limit, mut found) = (LocalFix::new(request.point, None), request.reach(), Vec::new());
        self.segments_near(request.point, fix.metres_per_unit, limit, |segment| {
            if let Some(new) = fix.project(self, segment, limit)
                && Side::BOTH
                    .map(|side| DirectedSegment::new(segment, side))
                    .iter()
                    .any(|&of| request.allows(self, of) && !is_closed(of))
            {
                let key = (new.distance.to_bits(), [0, 1].map(|end| self.waypoint(segment + end).id), segment);
                if let Err(place) = found.binary_search_by_key(&key, |&(key, _)| key) {
                    found.insert(place, (key, Snap { segment, fraction: Fraction::new(new.share), side: None }));
                    found.truncate(count);
                }
                limit = found.last().filter(|_| found.len() == count).map_or(limit, |last| f64::from_bits(last.0.0));
            }
            limit
        });
        found.into_iter().map(|(_, snap)| request.settled(self, snap)).collect()
    }
}

#[cfg(test)]
mod tests {
    use nearway_testkit::random;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn a_snap_keeps_its_limits_and_the_nearest_segments_are_those_of_a_scan() {
        for seed in 0..60 {
            let rng = &mut StdRng::seed_from_u64(seed);
            // The testkit links its own copy of this crate, so its map comes here by a file.
            let file = tempfile::NamedTempFile::new().unwrap();
            random::map(rng).save(file.path()).unwrap();
            let map = Map::open(file.path()).unwrap();
            for _ in 0..50 {
                let [east, north] =
                    [(); 2].map(|()| rng.random_range(-1.0..1.0) * [300.0, 1e7][rng.random_range(0..2)]);
                let point = map.waypoint(0).point.shifted(east, north);
                let bearing = rng.random_bool(0.5).then(|| [rng.random_range(0.0..360.0), rng.random_range(0.0..60.0)]);
                let request = SnapRequest {
                    point,
                    radius: rng.random_bool(0.5).then_some(200.0),
                    bearing,
                    takes_nearest: rng.random(),
                };
                let distance =
                    |segment| Some(LocalFix::new(point, None).project(&map, segment, request.reach())?.distance);
                let fits = |segment, side| request.allows(&map, DirectedSegment::new(segment, side));
                let all = map.roads().iter().flat_map(|road| road.segments());
                let allowed = all.filter(|&segment| Side::BOTH.into_iter().any(|side| fits(segment, side)));
                let mut distances: Vec<f64> = allowed.filter_map(distance).collect();
                distances.sort_by(f64::total_cmp);
                let nearest =
                    map.nearest_segments(&request, 5, |_| false).into_iter().filter_map(|snap| distance(snap.segment));
                assert!(nearest.eq(distances.iter().copied().take(5)), "seed {seed}");
                let snap = map.snap_within(&request, |_| false);
                assert_eq!(snap.is_some(), !distances.is_empty(), "seed {seed}");
                for Snap { segment, side, .. } in snap.into_iter() {
                    let mut sides = map.road(map.waypoint(segment).road).sides(side);
                    assert!(distance(segment).is_some() && sides.all(|side| fits(segment, side)), "seed {seed}");
                }
            }
        }
    }
}
