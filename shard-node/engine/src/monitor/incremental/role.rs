//! The roles that GMA gives a watch: alone, a member of a group, or shared by the members at one site.

use std::ops::Range;
use std::sync::Arc;

use nearway_map::minplus::Block;
use nearway_map::{JunctionId, Millis, Position, RoadId};
use smallvec::SmallVec;

use super::copies::CopyId;
use crate::index::Index;

/// The slot of a watch in its set.
pub type WatchId = u32;

/// What watches must have in common to share their work: they want the same objects.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct GroupKey {
    pub filter: Option<Arc<[u8]>>,
    pub include_claimed: bool,
    pub is_forced: bool,
}

/// The part of the map that a shared watch covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Site {
    /// The objects that members on a road, or at a junction, reach without passing a vertex.
    Road(RoadId),
    Junction(JunctionId),
    /// A vertex within a sequence: the objects from there to the intersections, whose watches it uses in turn.
    SequenceVertex(u32),
    /// An active node.
    Intersection(u32),
}

/// An object on a shared road, with its delay.
pub type RoadObject = (Position, Millis, CopyId);

/// The extra state of a watch that the members of a group share.
#[derive(Debug)]
pub struct SharedWatch {
    pub group: GroupKey,
    pub site: Site,
    /// The watches that use this one, each with its time to the site.
    pub members: Vec<(WatchId, Millis)>,
    /// The objects at a road or a junction.
    pub road_objects: Vec<RoadObject>,
    pub table: CandidateTable,
}

/// A watch's part in GMA. One that is alone is kept by IMA.
#[derive(Debug)]
pub enum Role {
    Alone,
    Member(GroupKey),
    Shared(Box<SharedWatch>),
}

impl Site {
    pub fn of_origin(index: &Index, origin: Position) -> Self {
        match origin {
            Position::Road(mark, _) => Self::Road(index.graph.map().waypoint(mark.waypoint).road),
            Position::Junction(junction) => Self::Junction(junction),
        }
    }

    pub fn vertex(self) -> Option<u32> {
        if let Self::SequenceVertex(vertex) | Self::Intersection(vertex) = self { Some(vertex) } else { None }
    }
}

impl Role {
    pub fn share(&self) -> Option<&SharedWatch> {
        if let Self::Shared(share) = self { Some(share) } else { None }
    }

    pub fn share_mut(&mut self) -> Option<&mut SharedWatch> {
        if let Self::Shared(share) = self { Some(share) } else { None }
    }

    pub fn group(&self) -> Option<&GroupKey> {
        if let Self::Member(group) = self { Some(group) } else { self.share().map(|share| &share.group) }
    }
}

/// The objects that any member on one road can get, with the times to them from each end of the road.
#[derive(Debug, Default)]
pub struct CandidateTable {
    /// The version of the watch set that it was built from.
    pub version: u64,
    pub k: usize,
    pub ends: SmallVec<[CandidateRow; 2]>,
    /// The objects on the road come first.
    pub copies: Vec<CopyId>,
    pub blocks: Vec<Block>,
}

/// The times from one end of the road.
#[derive(Debug)]
pub struct CandidateRow {
    pub end: WatchId,
    pub to_border: Millis,
    /// The row's part of the table's blocks. It may stop before the last object.
    pub blocks: Range<usize>,
}
