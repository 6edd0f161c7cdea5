//! The lengths of roads, and places on them in metres. The table is computed when it is first needed.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::Map;
use super::geometry::Leg;
use super::rows::RoadSide;
use crate::geo::Point;
use crate::location::RoadPoint;
use crate::network::Side;
use crate::prefetch::prefetch;
use crate::units::Fraction;

/// What a search by lengths reads of one side of a road.
#[derive(Clone, Copy, Debug)]
pub struct SideLength {
    pub metres: f32,
    /// The map's time. Infinite if the side is not driven.
    pub seconds: f32,
    pub end: Point,
    /// Of a trip that starts on it: its first edge on an edge-based map, and else its own index.
    pub first_vertex: u32,
}

#[derive(Debug)]
pub(super) struct Lengths {
    /// For each waypoint, the metres from the start of its road.
    offsets: Vec<f32>,
    /// By [`RoadSide::index`].
    sides: Vec<SideLength>,
}

/// A part of one side of a road, in metres from that side's start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub side: RoadSide,
    pub from: f32,
    pub to: f32,
}

impl Stretch {
    pub fn metres(self) -> f32 {
        self.to - self.from
    }

    /// Adds it to a drive, as a part of the last stretch if it goes on from there.
    pub(crate) fn append_to(self, drive: &mut SmallVec<[Self; 4]>) {
        match drive.last_mut() {
            Some(last) if (last.side, last.to) == (self.side, self.from) => last.to = self.to,
            _ => drive.push(self),
        }
    }
}

impl Lengths {
    fn new(map: &Map) -> Self {
        let (mut offsets, mut sides) = (vec![0.0; map.waypoints().len()], Vec::with_capacity(2 * map.roads().len()));
        for (road, index) in map.roads().iter().zip((0..).step_by(2)) {
            let (mut metres, mut seconds) = (0.0, [0.0; 2]);
            for segment in road.segments() {
                metres += map.metres_of(segment);
                offsets[segment as usize + 1] = metres as f32;
                seconds.iter_mut().zip(map.waypoint(segment).times).for_each(|(sum, time)| *sum += time.seconds());
            }
            sides.extend(Side::BOTH.map(|side| SideLength {
                metres: metres as f32,
                seconds: if road.is_driven(side) { seconds[side as usize] as f32 } else { f32::INFINITY },
                end: map.junction(road.head(side)).point,
                first_vertex: road.edges(side).next().unwrap_or(index + side as u32),
            }));
        }
        Self { offsets, sides }
    }
}

impl Map {
    #[inline]
    fn lengths(&self) -> &Lengths {
        self.lengths.get_or_init(|| Lengths::new(self))
    }

    /// By [`RoadSide::index`].
    #[inline]
    pub fn side_lengths(&self) -> &[SideLength] {
        &self.lengths().sides
    }

    /// Starts loading the lengths of a segment and of its road.
    #[inline]
    pub(crate) fn prefetch_lengths(&self, segment: u32) {
        let (Lengths { offsets, sides }, road) = (self.lengths(), self.waypoint(segment).road);
        prefetch::<1, _>(&offsets[segment as usize..]);
        sides[2 * road.index()..][..2].chunks(1).for_each(prefetch::<1, _>);
    }

    /// The metres from the start of a side to a share of one of its segments.
    #[inline]
    pub(crate) fn offset_of(&self, side: RoadSide, segment: u32, share: f32) -> f32 {
        let Lengths { offsets, sides } = self.lengths();
        let (start, end) = (offsets[segment as usize], offsets[segment as usize + 1]);
        let forward = (start + (end - start) * share).min(end);
        if side.side() == Side::Forward { forward } else { sides[side.index()].metres - forward }
    }

    /// The place that many metres from the start of a side.
    pub fn road_point(&self, side: RoadSide, offset: f32) -> RoadPoint {
        let (Lengths { offsets, sides }, road) = (self.lengths(), self.road(side.road()));
        let length = sides[side.index()].metres;
        if offset <= 0.0 || offset >= length {
            return if offset < length { road.start(side.side()) } else { road.end(side.side()) };
        }
        let (forward, segments) =
            (if side.side() == Side::Forward { offset } else { length - offset }, road.segments());
        let ends = &offsets[segments.start as usize + 1..segments.end as usize];
        let segment = segments.start + ends.partition_point(|&end| end <= forward) as u32;
        let (start, end) = (offsets[segment as usize], offsets[segment as usize + 1]);
        RoadPoint::along(segment, Fraction::new(f64::from((forward - start) / (end - start).max(f32::MIN_POSITIVE))))
    }

    pub fn leg_of(&self, Stretch { side, from, to }: Stretch) -> Leg {
        Leg { from: self.road_point(side, from), to: self.road_point(side, to), side: side.side() }
    }
}
