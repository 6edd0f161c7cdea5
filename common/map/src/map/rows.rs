//! The rows of the map's arrays, exactly as they lie in the file.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::class::RoadClass;
use crate::geo::Point;
use crate::location::RoadPoint;
use crate::network::Side;
use crate::units::{EdgeId, JunctionId, Millis, RegionId, RoadId, ShardId};

/// A node of the partition tree. Regions are numbered depth first, so its descendants follow it, up to `end`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Region {
    pub shard: ShardId,
    pub end: RegionId,
    pub(super) roads: [u32; 2],
    pub(super) junctions: [u32; 2],
}

impl Region {
    pub fn roads(&self) -> impl Iterator<Item = RoadId> + Clone + use<> {
        (self.roads[0]..self.roads[1]).map(RoadId)
    }

    pub fn junctions(&self) -> impl Iterator<Item = JunctionId> + use<> {
        (self.junctions[0]..self.junctions[1]).map(JunctionId)
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Junction {
    /// The id in the source file.
    pub id: i64,
    pub point: Point,
    pub leaf: RegionId,
    pub(super) padding: u32,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Road {
    pub leaf: RegionId,
    pub(super) junctions: [JunctionId; 2],
    /// The first and the last.
    pub(super) waypoints: [u32; 2],
    /// Where the forward edges start, where the backward ones do, and where those end.
    pub(super) edges: [u32; 3],
    pub(super) name: u32,
    pub(super) driven: [u8; 2],
    pub class: RoadClass,
    pub(super) padding: u8,
}

impl Road {
    #[inline]
    pub fn is_driven(&self, side: Side) -> bool {
        self.driven[side as usize] != 0
    }

    /// The driven sides, restricted to `only` if that is given.
    pub fn sides(&self, only: Option<Side>) -> impl Iterator<Item = Side> {
        Side::BOTH.into_iter().filter(move |&side| self.is_driven(side) && only.is_none_or(|only| only == side))
    }

    /// The junction at which a side begins.
    #[inline]
    pub fn tail(&self, side: Side) -> JunctionId {
        self.junctions[side as usize]
    }

    /// The junction at which a side ends.
    #[inline]
    pub fn head(&self, side: Side) -> JunctionId {
        self.tail(side.opposite())
    }

    #[inline]
    pub fn start(&self, side: Side) -> RoadPoint {
        RoadPoint::at(self.waypoints[side as usize])
    }

    #[inline]
    pub fn end(&self, side: Side) -> RoadPoint {
        self.start(side.opposite())
    }

    #[inline]
    pub fn segments(&self) -> Range<u32> {
        self.waypoints[0]..self.waypoints[1]
    }

    #[inline]
    pub(super) fn edges(&self, side: Side) -> Range<u32> {
        self.edges[side as usize]..self.edges[side as usize + 1]
    }
}

/// A node of a road, and the segment that leads on from it. Snapping reads nothing else.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Waypoint {
    /// The id in the source file.
    pub id: i64,
    pub point: Point,
    /// The segment's base time on each side; `NEVER` at the last waypoint of a road.
    pub times: [Millis; 2],
    pub road: RoadId,
    /// For each side, a [`Connectivity`].
    pub(super) connectivity: [u8; 2],
    pub(super) grade_separated: u8,
    pub(super) flags: u8,
}

impl Waypoint {
    pub(super) const TUNNEL: u8 = 1;
    pub(super) const PRIVATE: u8 = 2;
    pub(super) const ROUNDABOUT: u8 = 4;

    pub fn is_on_roundabout(&self) -> bool {
        self.flags & Self::ROUNDABOUT != 0
    }

    pub(crate) fn is_private(&self) -> bool {
        self.flags & Self::PRIVATE != 0
    }

    pub(crate) fn is_tunnel(&self) -> bool {
        self.flags & Self::TUNNEL != 0
    }

    /// Whether that side can be reached from a main component of the network, and left for one.
    pub(crate) fn is_connected(&self, side: Side) -> bool {
        self.connectivity[side as usize] == Connectivity::Connected as u8
    }
}

/// How one side of a road is connected to the main components of the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Connectivity {
    /// It can be reached from a main component and left for one.
    Connected,
    /// Only one of the two holds.
    Partial,
    Isolated,
}

/// One direction of one road.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable, Serialize, Deserialize)]
#[repr(transparent)]
pub struct RoadSide(u32);

impl RoadSide {
    #[inline]
    pub fn new(road: RoadId, side: Side) -> Self {
        Self(road.0 << 1 | side as u32)
    }

    /// The inverse of [`RoadSide::index`].
    pub fn at(index: usize) -> Self {
        Self(index as u32)
    }

    /// A dense number: twice the road's index, plus one for the backward side.
    pub fn index(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub fn road(self) -> RoadId {
        RoadId(self.0 >> 1)
    }

    #[inline]
    pub fn side(self) -> Side {
        Side::BOTH[self.0 as usize & 1]
    }

    #[inline]
    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Turn {
    pub to: EdgeId,
    pub cost: Millis,
}

/// Where a source node is on the map. The column is sorted by id.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct NodeRef {
    pub id: i64,
    /// A junction, or else a waypoint inside a road.
    pub index: u32,
    pub is_junction: u32,
}

/// The number of boxes in a node of the R-tree.
pub(super) const FAN_OUT: usize = 16;

/// The boxes of one R-tree node, stored edge by edge, so that a few vector instructions give the distances to all.
/// Edges are ten-millionths of a degree from the map's south-west corner.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct BoxGroup {
    pub west: [f32; FAN_OUT],
    pub south: [f32; FAN_OUT],
    pub east: [f32; FAN_OUT],
    pub north: [f32; FAN_OUT],
}
