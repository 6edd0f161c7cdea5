//! From the users' rows of traffic to the time of each segment.

use std::collections::{BTreeMap, BTreeSet};

use nearway_common::error::{Error, Result};
use nearway_common::map::Map;
use nearway_common::message::Congest;
use nearway_common::traffic::{LiveTimes, NodePair, SegmentSide};
use nearway_common::units::{Millis, Name, ShardId, Timestamp};
use rustc_hash::FxHashSet;

use super::entry::{Entry, Rows};
use super::layers::Layers;

const MOST_LAYERS: usize = 64;

#[derive(Debug, Default)]
pub struct Retimings {
    pub times: BTreeMap<ShardId, Vec<(SegmentSide, Millis)>>,
    pub has_closures_changed: bool,
}

#[derive(Debug)]
pub struct Traffic {
    pub layers: Layers,
    /// This round's changes. They are applied only once they are stored, so there is nothing to undo.
    pub decided: Vec<Entry>,
    /// The roads whose rows have changed since `live` followed them.
    changed: Vec<NodePair>,
    /// By shard.
    live: Vec<LiveTimes>,
    pub closed: FxHashSet<SegmentSide>,
}

impl Traffic {
    pub fn new(shards: usize) -> Self {
        let (layers, decided, changed, closed) = Default::default();
        Self { layers, decided, changed, live: vec![LiveTimes::default(); shards], closed }
    }

    pub fn congest(&mut self, now: Timestamp, Congest { layer, replaces, ttl, rows }: Congest) -> Result<()> {
        let added =
            self.decided.iter().filter_map(|it| if let Entry::Rows(rows) = it { Some(&rows.layer) } else { None });
        let names: BTreeSet<&Name> = self.layers.names().chain(added).collect();
        if !rows.is_empty() && !names.contains(&layer) && names.len() >= MOST_LAYERS {
            return Err(Error::invalid(format!("`layer`: there are {MOST_LAYERS} layers, the most allowed")));
        }
        let number = self.layers.last_number + self.decided.len() as u64 + 1;
        self.decided.push(Entry::Rows(Rows { layer, replaces, number, until: now.end_of(ttl), rows }));
        Ok(())
    }

    pub fn apply(&mut self, entry: Entry) {
        match entry {
            Entry::Rows(rows) => self.layers.add(rows, &mut self.changed),
            Entry::Clear => self.layers.clear(&mut self.changed),
            Entry::Monitor { .. } => {}
        }
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.layers.expire(now, &mut self.changed);
    }

    /// Applies what was decided, and returns the times that change.
    pub fn settle(&mut self, map: &Map) -> Retimings {
        std::mem::take(&mut self.decided).into_iter().for_each(|entry| self.apply(entry));
        let (mut changes, mut roads) = (Retimings::default(), std::mem::take(&mut self.changed));
        // Nodes with close ids mostly lie close, so in this order a large feed seldom misses the cache.
        roads.sort_unstable();
        roads.dedup();
        for road in roads {
            let pace = self.layers.pace(road);
            // A row from an earlier map may name a road that this one lacks.
            for of in map.driven_between(road).unwrap_or_default() {
                let (time, base) = (map.time_at(of, pace), map.base_time(of));
                let shard = map.shard_of_segment(of.segment());
                let live = &mut self.live[shard.index()];
                let old = if time == base { live.remove(&of) } else { live.insert(of, time) }.unwrap_or(base);
                if old != time {
                    changes.times.entry(shard).or_default().push((of, time));
                }
                if old.is_finite() != time.is_finite() {
                    _ = self.closed.remove(&of) || self.closed.insert(of);
                    changes.has_closures_changed = true;
                }
            }
        }
        changes
    }

    pub fn times_of(&self, shard: ShardId) -> Vec<(SegmentSide, Millis)> {
        self.live[shard.index()].iter().map(|(&of, &time)| (of, time)).collect()
    }
}
