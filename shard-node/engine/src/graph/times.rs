//! The live time of each segment of one shard.

use std::ops::Range;

use nearway_map::{DirectedSegment, Map, Millis, ShardId, Side};

/// The times that count for now.
#[derive(Clone, Debug)]
pub struct SegmentTimes {
    /// The waypoints of the shard's roads.
    own: Range<u32>,
    /// By segment and side. Empty while all times are the map's.
    live: Vec<[Millis; 2]>,
}

impl SegmentTimes {
    pub fn new(map: &Map, shard: ShardId) -> Self {
        Self { own: map.segments_of(shard), live: Vec::new() }
    }

    #[inline]
    pub fn of(&self, map: &Map, segment: u32, side: Side) -> Millis {
        let live = self.live.get(segment.wrapping_sub(self.own.start) as usize);
        live.unwrap_or_else(|| &map.waypoint(segment).times)[side as usize]
    }

    /// A copy with these times, which must lie in this shard. If they are `complete`, all others are the map's.
    pub fn with(&self, map: &Map, complete: bool, times: &[(DirectedSegment, Millis)]) -> Self {
        let mut live = if complete { Vec::new() } else { self.live.clone() };
        if live.is_empty() && !times.is_empty() {
            live = self.own.clone().map(|segment| map.waypoint(segment).times).collect();
        }
        times.iter().for_each(|&(of, time)| live[(of.segment() - self.own.start) as usize][of.side() as usize] = time);
        Self { own: self.own.clone(), live }
    }

    /// The segments whose time differs in `other`.
    pub fn differences<'a>(&'a self, other: &'a Self, map: &'a Map) -> impl Iterator<Item = u32> {
        let own = if self.live.is_empty() && other.live.is_empty() { 0..0 } else { self.own.clone() };
        own.filter(move |&segment| {
            Side::BOTH.iter().any(|&side| self.of(map, segment, side) != other.of(map, segment, side))
        })
    }
}
