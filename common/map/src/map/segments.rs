//! Look-ups by segment, for traffic and profiles: which directed segments join two nodes, and their times.

use std::ops::Range;

use smallvec::SmallVec;

use super::Map;
use super::locate::LocateError;
use super::rows::RoadSide;
use crate::location::{Position, RoadPoint};
use crate::network::Side;
use crate::traffic::{DirectedSegment, NodePair, Share, TrafficValue};
use crate::units::{Millis, ShardId};

impl Map {
    /// The driven segments from one node to the other. Two OpenStreetMap ways may share a pair of nodes.
    pub fn driven_between(&self, (from, to): NodePair) -> Result<SmallVec<[DirectedSegment; 2]>, LocateError> {
        let all = self.segments_between(from, to).map_err(|error| LocateError::UnknownRoad(error.to_string()))?;
        let sides = all.iter().map(|&(segment, side)| DirectedSegment::new(segment, side));
        match sides.filter(|&directed| self.base_time(directed).is_finite()).collect::<SmallVec<_>>() {
            driven if !driven.is_empty() => Ok(driven),
            _ if all.is_empty() => Err(LocateError::UnknownRoad(format!("no road joins the nodes {from} and {to}"))),
            _ => Err(LocateError::UnknownRoad(format!("the road between {from} and {to} runs only the other way"))),
        }
    }

    /// As [`Map::driven_between`], for nodes that may be from an earlier map: it follows a segment that was split.
    pub fn driven_along(&self, road: NodePair) -> SmallVec<[(DirectedSegment, Share); 2]> {
        if let Ok(segments) = self.driven_between(road) {
            return segments.into_iter().map(|of| (of, Share::WHOLE)).collect();
        }
        let segments = |(part, share)| self.driven_between(part).into_iter().flatten().map(move |of| (of, share));
        self.parts_of(road).into_iter().flat_map(segments).collect()
    }

    pub fn node_pair(&self, directed: DirectedSegment) -> NodePair {
        let (start, end) = (self.waypoint(directed.segment()).id, self.waypoint(directed.segment() + 1).id);
        if directed.side() == Side::Forward { (start, end) } else { (end, start) }
    }

    /// The source ids along one side of a road, in the order of the drive.
    pub fn nodes_of(&self, side: RoadSide) -> Vec<i64> {
        let segments = self.road(side.road()).segments();
        let mut nodes: Vec<i64> = (segments.start..=segments.end).map(|waypoint| self.waypoint(waypoint).id).collect();
        if side.side() == Side::Backward {
            nodes.reverse();
        }
        nodes
    }

    /// The side that has just these nodes. On another map, all sides that share a segment with them, or a part.
    pub fn sides_along(&self, nodes: &[i64]) -> Vec<RoadSide> {
        let segments = nodes.windows(2).flat_map(|pair| self.driven_along((pair[0], pair[1])));
        let mut sides = Vec::new();
        for side in segments.map(|(of, _)| self.side_of_segment(of)) {
            if !sides.contains(&side) {
                if self.nodes_of(side) == nodes {
                    return vec![side];
                }
                sides.push(side);
            }
        }
        sides
    }

    #[inline]
    pub fn side_of_segment(&self, directed: DirectedSegment) -> RoadSide {
        RoadSide::new(self.waypoint(directed.segment()).road, directed.side())
    }

    /// [`Millis::NEVER`] for a side that is not driven.
    #[inline]
    pub fn base_time(&self, directed: DirectedSegment) -> Millis {
        self.waypoint(directed.segment()).times[directed.side() as usize]
    }

    /// The time that a row of traffic gives, if any. On a map without coordinates there are no lengths, so a speed
    /// gives none.
    pub fn time_at(&self, directed: DirectedSegment, value: TrafficValue) -> Option<Millis> {
        match value {
            TrafficValue::Kmh(kmh) if self.bounds().is_some() => {
                Some(Millis::from_seconds(self.metres_of(directed.segment()) * 3.6 / kmh).unwrap_or(Millis::MAX))
            }
            TrafficValue::Kmh(_) | TrafficValue::Free => None,
            TrafficValue::Time(time) => Some(time),
            TrafficValue::Closed => Some(Millis::NEVER),
        }
    }

    pub fn metres_of(&self, segment: u32) -> f64 {
        self.waypoint(segment).point.metres_to(self.waypoint(segment + 1).point)
    }

    /// The waypoints of a shard's roads, except the very last.
    pub fn segments_of(&self, shard: ShardId) -> Range<u32> {
        let segments = self.region(self.root(shard)).roads().map(|road| self.road(road).segments());
        segments.reduce(|first, next| first.start..next.end).unwrap_or(0..0)
    }

    pub fn shard_of_segment(&self, segment: u32) -> ShardId {
        self.shard_of(Position::Road(RoadPoint::at(segment), None))
    }

    /// Whether a side from another process exists on this map and is driven.
    pub fn drives_side(&self, side: RoadSide) -> bool {
        self.roads().get(side.road().index()).is_some_and(|road| road.is_driven(side.side()))
    }

    pub fn shard_of_side(&self, side: RoadSide) -> ShardId {
        self.region(self.road(side.road()).leaf).shard
    }

    /// Whether a segment from another process exists on this map and is driven.
    pub fn drives(&self, directed: DirectedSegment) -> bool {
        (directed.segment() as usize) < self.waypoints().len() && self.base_time(directed).is_finite()
    }
}
