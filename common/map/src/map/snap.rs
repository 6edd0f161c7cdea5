//! Snaps a GPS fix to a road. Each segment near the fix costs its distance plus penalties in metres, and the cheapest
//! wins. The choice depends on the fix and the network alone, never on the partition.

use serde::{Deserialize, Serialize};

use super::Map;
use super::rows::{Connectivity, Waypoint};
use crate::geo::{METRES_PER_DEGREE, Point};
use crate::location::{Position, RoadPoint};
use crate::network::Side;
use crate::traffic::DirectedSegment;
use crate::units::{Fraction, RoadId};
use crate::vehicle::TravelMode;

/// In metres, like the other penalties. For a heading that is opposite to the road; half of it at a right angle.
/// No heading sends a car further than this.
const WRONG_WAY_PENALTY: f64 = 50.0;
/// For a tunnel, bridge or motorway, when there is no heading: about the error of a fix between buildings.
const GRADE_SEPARATED_PENALTY: f64 = 10.0;
/// For a tunnel instead. No rider waits in one, and a car in one has no fix.
const TUNNEL_PENALTY: f64 = 100.0;
/// For a private road, with or without a heading. Few cars are on one, and the way in may be long.
const PRIVATE_PENALTY: f64 = 10.0;
/// For a road with a way in or a way out, but not both. Often a real road that the edge of the extract has cut.
const PARTIAL_PENALTY: f64 = 100.0;
/// For a road with neither. It equals the default radius, within which a connected road therefore always wins.
const ISOLATED_PENALTY: f64 = 200.0;

/// How many radii away a connected road may be, to replace a one-way road that the edge of the extract has cut.
const CUT_ROAD_RADII: f64 = 10.0;
/// A map with fewer nodes is no extract of a city, so its one-way roads are taken as they are.
const LEAST_EXTRACT_NODES: usize = 1000;
const MAX_CYCLE_JUNCTIONS: usize = 200;

/// The place on a road that a fix was snapped to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snap {
    /// The waypoint that begins the segment.
    pub segment: u32,
    pub fraction: Fraction,
    /// The side that the heading chose.
    pub side: Option<Side>,
}

impl Snap {
    /// Whether a side on which it lies can be driven.
    pub fn is_open(self, map: &Map, is_closed: impl Fn(DirectedSegment) -> bool) -> bool {
        let mut sides = map.road(map.waypoint(self.segment).road).sides(self.side);
        sides.any(|side| !is_closed(DirectedSegment::new(self.segment, side)))
    }
}

/// A fix, and the flat projection around it in which distances are measured.
pub(super) struct LocalFix {
    pub point: Point,
    pub metres_per_unit: [f64; 2],
    /// A unit vector, east and north.
    heading: Option<[f64; 2]>,
}

/// A segment that a fix might be on.
pub(super) struct Candidate {
    pub cost: f64,
    pub distance: f64,
    /// Source ids, which break ties in the same way under every partition.
    pub ids: (i64, i64),
    pub snap: Snap,
}

/// The point of a segment that is nearest to a fix.
#[derive(Clone, Copy)]
pub struct Projection {
    pub segment: u32,
    pub share: f64,
    pub distance: f64,
    /// Of the angle between the heading and the segment's forward side.
    pub cosine: Option<f64>,
}

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

impl LocalFix {
    pub fn new(point: Point, heading: Option<f64>) -> Self {
        let north = METRES_PER_DEGREE / 1e7;
        let heading = heading.map(|degrees| degrees.to_radians().sin_cos().into());
        Self { point, metres_per_unit: [north * point.lat().to_radians().cos(), north], heading }
    }

    fn metres_to(&self, other: Point) -> [f64; 2] {
        let east = self.point.east_e7_to(other);
        let north = f64::from(other.lat_e7) - f64::from(self.point.lat_e7);
        [east * self.metres_per_unit[0], north * self.metres_per_unit[1]]
    }

    /// `None` if the segment is further away than `radius`.
    #[inline]
    pub fn project(&self, map: &Map, segment: u32, radius: f64) -> Option<Projection> {
        let (from, to) = (map.waypoint(segment), map.waypoint(segment + 1));
        let (start, end) = (self.metres_to(from.point), self.metres_to(to.point));
        let delta = [end[0] - start[0], end[1] - start[1]];
        let length_squared = dot(delta, delta);
        let share = if length_squared > 0.0 { (-dot(start, delta) / length_squared).clamp(0.0, 1.0) } else { 0.0 };
        let nearest = if share == 1.0 { end } else { [start[0] + share * delta[0], start[1] + share * delta[1]] };
        let distance = dot(nearest, nearest).sqrt();
        if distance > radius {
            return None;
        }
        let cosine = self.heading.map(|heading| dot(heading, delta) / length_squared.sqrt().max(1e-9));
        Some(Projection { segment, share, distance, cosine })
    }

    pub fn candidate(
        &self,
        map: &Map,
        segment: u32,
        radius: f64,
        is_closed: impl Fn(DirectedSegment) -> bool,
    ) -> Option<Candidate> {
        let Projection { share, distance, cosine, .. } = self.project(map, segment, radius)?;
        let (from, to) = (map.waypoint(segment), map.waypoint(segment + 1));
        let driven = || Side::BOTH.into_iter().filter(|&side| from.times[side as usize].is_finite());
        let is_open = |side: Side| !is_closed(DirectedSegment::new(segment, side));
        // Without a heading a fix lies on both sides, and one that is open will do.
        let sides = driven().filter(|&side| is_open(side) || (cosine.is_none() && driven().any(is_open)));
        let (penalty, side) =
            sides.map(|side| (penalty(from, side, cosine), side)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        // A walker turns round on the spot, so a heading only helps to choose the road.
        let keeps_side = cosine.is_some() && map.travel_mode() != TravelMode::Walking;
        let snap = Snap { segment, fraction: Fraction::new(share), side: keeps_side.then_some(side) };
        Some(Candidate { cost: distance + penalty, distance, ids: (from.id, to.id), snap })
    }
}

/// `cosine` is that of the angle between the heading and the segment's forward side.
fn penalty(segment: &Waypoint, side: Side, cosine: Option<f64>) -> f64 {
    let connectivity = match segment.connectivity[side as usize] {
        class if class == Connectivity::Connected as u8 => 0.0,
        class if class == Connectivity::Partial as u8 => PARTIAL_PENALTY,
        _ => ISOLATED_PENALTY,
    };
    let private = if segment.flags & Waypoint::PRIVATE == 0 { 0.0 } else { PRIVATE_PENALTY };
    connectivity
        + private
        + match (cosine, side) {
            (Some(cosine), Side::Forward) => WRONG_WAY_PENALTY * (1.0 - cosine).max(0.0) / 2.0,
            (Some(cosine), Side::Backward) => WRONG_WAY_PENALTY * (1.0 + cosine).max(0.0) / 2.0,
            (None, _) if segment.flags & Waypoint::TUNNEL != 0 => TUNNEL_PENALTY,
            (None, _) => GRADE_SEPARATED_PENALTY * f64::from(segment.grade_separated),
        }
}

impl Map {
    /// The road that a fix is most likely on. `None` if there is none within `radius` metres.
    pub fn snap(&self, point: Point, heading: Option<f64>, radius: f64) -> Option<Snap> {
        self.snap_open(point, heading, radius, |_| false)
    }

    /// The same, among the sides that are not closed.
    pub fn snap_open(
        &self,
        point: Point,
        heading: Option<f64>,
        radius: f64,
        is_closed: impl Fn(DirectedSegment) -> bool,
    ) -> Option<Snap> {
        let fix = LocalFix::new(point, heading);
        let snap = self.cheapest(&fix, radius, &is_closed)?;
        let is_connected =
            |segment: u32| self.waypoint(segment).connectivity.contains(&(Connectivity::Connected as u8));
        if heading.is_some() || is_connected(snap.segment) || !self.is_cut(self.waypoint(snap.segment)) {
            return Some(snap);
        }
        let is_unfit = |segment: DirectedSegment| !is_connected(segment.segment()) || is_closed(segment);
        self.cheapest(&fix, CUT_ROAD_RADII * radius, &is_unfit).or(Some(snap))
    }

    /// Whether a segment that is not connected is a loose end of the network, and not on an island of its own.
    fn is_cut(&self, segment: &Waypoint) -> bool {
        self.node_count() >= LEAST_EXTRACT_NODES
            && (segment.connectivity.contains(&(Connectivity::Partial as u8)) || !self.is_on_cycle(segment.road))
    }

    /// Whether a car could come back to the start of a road if no turn were banned. Beyond a small search it is assumed.
    fn is_on_cycle(&self, road: RoadId) -> bool {
        let road = self.road(road);
        let Some(side) = road.sides(None).next() else { return false };
        let (mut reached, mut done) = (vec![road.head(side)], 0);
        while let Some(&junction) = reached.get(done) {
            if junction == road.tail(side) || done == MAX_CYCLE_JUNCTIONS {
                return true;
            }
            for leaving in self.arrivals(junction).iter().map(|arrival| arrival.opposite()) {
                let (next, side) = (self.road(leaving.road()), leaving.side());
                reached.extend(Some(next.head(side)).filter(|head| next.is_driven(side) && !reached.contains(head)));
            }
            done += 1;
        }
        false
    }

    pub(super) fn cheapest(
        &self,
        fix: &LocalFix,
        radius: f64,
        is_closed: &impl Fn(DirectedSegment) -> bool,
    ) -> Option<Snap> {
        let mut best: Option<Candidate> = None;
        self.segments_near(fix.point, fix.metres_per_unit, radius, |segment| {
            if let Some(new) = fix.candidate(self, segment, radius, is_closed)
                && best.as_ref().is_none_or(|best| (new.cost, new.ids) < (best.cost, best.ids))
            {
                best = Some(new);
            }
            best.as_ref().map_or(radius, |best| best.cost.min(radius))
        });
        best.map(|best| best.snap)
    }

    /// The position of a snap. Without a heading, the end of a road is the junction there.
    pub fn position_of(&self, snap: Snap) -> Position {
        let at = RoadPoint::along(snap.segment, snap.fraction);
        if snap.side.is_none() && at.fraction == Fraction::ZERO {
            let road = self.road(self.waypoint(snap.segment).road);
            if let Some(side) = Side::BOTH.into_iter().find(|&side| road.start(side) == at) {
                return Position::Junction(road.tail(side));
            }
        }
        Position::Road(at, snap.side)
    }
}

#[cfg(test)]
mod tests {
    use nearway_testkit::random;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_spatial_index_finds_what_a_scan_of_every_segment_finds() {
        let mut snapped = 0;
        for seed in 0..60 {
            let rng = &mut StdRng::seed_from_u64(seed);
            // The testkit links its own copy of this crate, so its map comes here by a file.
            let (theirs, file) = (random::map(rng), tempfile::NamedTempFile::new().unwrap());
            theirs.save(file.path()).unwrap();
            let map = Map::open(file.path()).unwrap();
            for _ in 0..100 {
                let near = theirs.point_of(random::position(&theirs, rng)).unwrap();
                let near = Point::new(near.lat(), near.lon()).unwrap();
                let point = near.shifted(rng.random_range(-300.0..300.0), rng.random_range(-300.0..300.0));
                let heading = rng.random_bool(0.5).then(|| rng.random_range(0.0..360.0));
                let (fix, radius) = (LocalFix::new(point, heading), [20.0, 200.0, 5000.0][rng.random_range(0..3)]);
                let cost = |n: u32| Some(fix.candidate(&map, n, radius, |_| false)?.cost);
                let least = map.roads().iter().flat_map(|road| road.segments()).filter_map(cost).reduce(f64::min);
                let found = map.cheapest(&fix, radius, &|_| false);
                assert_eq!(found.and_then(|snap| cost(snap.segment)), least, "seed {seed}");
                snapped += usize::from(least.is_some());
            }
        }
        assert!(snapped > 2000);
    }
}
