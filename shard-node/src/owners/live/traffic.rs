//! From the users' rows of traffic to the time of each segment.

use nearway_map::{DirectedSegment, Map, Millis, Name, NodePair, ShardId, Side, Timestamp};
use nearway_protocol::{Error, PutTraffic, Result};
use rustc_hash::{FxHashMap, FxHashSet};

use super::entry::{LiveLogEntry, Rows};
use super::layers::Layers;

const MAX_LAYERS: usize = 64;

#[derive(Debug, Default)]
pub struct TimeChanges {
    pub times: FxHashMap<ShardId, Vec<(DirectedSegment, Millis)>>,
    pub closed: Vec<DirectedSegment>,
    pub opened: Vec<DirectedSegment>,
}

#[derive(Debug, Default)]
pub struct Traffic {
    pub layers: Layers,
    /// This round's changes. They are applied only once they are stored, so there is nothing to undo.
    pub decided: Vec<LiveLogEntry>,
    /// The roads whose rows have changed since `live` was last updated.
    changed: Vec<NodePair>,
    /// By segment and side. Empty until there is traffic.
    live: Vec<[Millis; 2]>,
    pub closed: FxHashSet<DirectedSegment>,
}

impl Traffic {
    pub fn put(&mut self, now: Timestamp, PutTraffic { layer, replaces, ttl, rows }: PutTraffic) -> Result<()> {
        let added = self
            .decided
            .iter()
            .filter_map(|it| if let LiveLogEntry::Rows(rows) = it { Some(&rows.layer) } else { None });
        let names: FxHashSet<&Name> = self.layers.names().chain(added).collect();
        if !rows.is_empty() && !names.contains(&layer) && names.len() >= MAX_LAYERS {
            return Err(Error::invalid(format!("`layer`: there are {MAX_LAYERS} layers, the most allowed")));
        }
        let number = self.layers.last_number + self.decided.len() as u64 + 1;
        self.decided.push(LiveLogEntry::Rows(Rows { layer, replaces, number, until: now.end_of(ttl), rows }));
        Ok(())
    }

    pub fn apply(&mut self, entry: LiveLogEntry) {
        match entry {
            LiveLogEntry::Rows(rows) => self.layers.add(rows, &mut self.changed),
            LiveLogEntry::Clear => self.layers.clear(&mut self.changed),
            LiveLogEntry::Monitor { .. } | LiveLogEntry::ClockOffset(_) => {}
        }
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.layers.expire(now, &mut self.changed);
    }

    /// Applies what was decided, and returns the times that change.
    pub fn apply_decided(&mut self, map: &Map) -> TimeChanges {
        std::mem::take(&mut self.decided).into_iter().for_each(|entry| self.apply(entry));
        let (mut changes, mut roads) = (TimeChanges::default(), std::mem::take(&mut self.changed));
        // Nodes with close ids mostly lie close, so in this order a large feed seldom misses the cache.
        roads.sort_unstable();
        roads.dedup();
        if self.live.is_empty() && !roads.is_empty() {
            self.live = map.waypoints().iter().map(|waypoint| waypoint.times).collect();
        }
        for road in roads {
            let value = self.layers.value(road);
            // A row from an earlier map may name a road that this one lacks.
            for of in map.driven_between(road).unwrap_or_default() {
                let time = map.time_at(of, value);
                let old = std::mem::replace(&mut self.live[of.segment() as usize][of.side() as usize], time);
                if old != time {
                    changes.times.entry(map.shard_of_segment(of.segment())).or_default().push((of, time));
                }
                if old.is_finite() != time.is_finite() {
                    _ = self.closed.remove(&of) || self.closed.insert(of);
                    if time.is_finite() { changes.opened.push(of) } else { changes.closed.push(of) }
                }
            }
        }
        changes
    }

    /// Those that differ from the map's.
    pub fn times_of(&self, map: &Map, shard: ShardId) -> Vec<(DirectedSegment, Millis)> {
        let segments = map.region(map.root(shard)).roads().flat_map(|road| map.road(road).segments());
        let live = segments.map_while(|segment| Some((segment, self.live.get(segment as usize)?)));
        let sides =
            live.flat_map(|(at, times)| Side::BOTH.map(|side| (DirectedSegment::new(at, side), times[side as usize])));
        sides.filter(|&(of, time)| time != map.base_time(of)).collect()
    }
}
