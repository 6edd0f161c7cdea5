//! From the users' rows of traffic to the schedule of each segment.

use nearway_map::{DirectedSegment, Map, Name, NodePair, ShardId, Timestamp};
use nearway_protocol::{Error, Phase, PutTraffic, Result, Schedule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::entry::{LiveLogEntry, Rows};
use super::layers::Layers;

const MAX_LAYERS: usize = 64;
/// For one road in one layer: two months of nightly closures.
const MAX_SCHEDULED_ROWS: usize = 64;

pub type RowsByShard = FxHashMap<ShardId, Vec<(DirectedSegment, Schedule)>>;

#[derive(Debug, Default)]
pub struct TimeChanges {
    pub rows: RowsByShard,
    pub closed: Vec<DirectedSegment>,
    pub opened: Vec<DirectedSegment>,
}

#[derive(Debug, Default)]
pub struct Traffic {
    pub layers: Layers,
    /// This round's changes. They are applied only once they are stored, so there is nothing to undo.
    pub decided: Vec<LiveLogEntry>,
    /// The roads whose rows have changed since the shards were last told.
    changed: Vec<NodePair>,
    pub closed: FxHashSet<DirectedSegment>,
}

impl Traffic {
    pub fn put(&mut self, now: Timestamp, PutTraffic { layer, replaces, from, ttl, rows }: PutTraffic) -> Result<()> {
        let added = self
            .decided
            .iter()
            .filter_map(|it| if let LiveLogEntry::Rows(rows) = it { Some(&rows.layer) } else { None });
        let names: FxHashSet<&Name> = self.layers.names().chain(added).collect();
        if !rows.is_empty() && !names.contains(&layer) && names.len() >= MAX_LAYERS {
            return Err(Error::invalid(format!("`layer`: there are {MAX_LAYERS} layers, the most allowed")));
        }
        // It never runs backwards, so that of two rows for now the later one wins.
        let posted = self.layers.as_of;
        let is_full = |&&(road, _): &&(NodePair, _)| {
            let others = self.layers.scheduled_starts(&layer, road).filter(|&start| Some(start) != from);
            others.count() >= MAX_SCHEDULED_ROWS
        };
        if let Some(((u, v), _)) = rows.iter().take_while(|_| !replaces && from > Some(posted)).find(is_full) {
            let cause =
                format!("the road from {u} to {v} has {MAX_SCHEDULED_ROWS} scheduled rows, the most in one layer");
            return Err(Error::invalid(cause).within("`from`"));
        }
        let (from, until) = (from.unwrap_or(now), from.unwrap_or(now).end_of(ttl));
        // A row that is over already must not replace the one in force.
        let rows = if until > now { rows } else { Vec::new() };
        let number = self.layers.last_number + self.decided.len() as u64 + 1;
        self.decided.push(LiveLogEntry::Rows(Rows { layer, replaces, number, posted, from, until, rows }));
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
        self.layers.advance(now, &mut self.changed);
    }

    /// Applies what was decided, and returns what changes.
    pub fn apply_decided(&mut self, map: &Map) -> TimeChanges {
        std::mem::take(&mut self.decided).into_iter().for_each(|entry| self.apply(entry));
        let (mut changes, mut roads) = (TimeChanges::default(), std::mem::take(&mut self.changed));
        // Only a row that was checked on the previous map, and has arrived after the replay, needs a second pass.
        changes.rows = loop {
            let (rows, stale) = self.rows_of(map, &mut roads);
            if !self.layers.update_stale(map, stale) {
                break rows;
            }
        };
        for &(of, ref schedule) in changes.rows.values().flatten() {
            let is_closed = schedule.first().is_some_and(|it| it.phase == Phase::InForce && !it.time.is_finite());
            if is_closed && self.closed.insert(of) {
                changes.closed.push(of);
            } else if !is_closed && self.closed.remove(&of) {
                changes.opened.push(of);
            }
        }
        changes
    }

    pub fn all_rows(&self, map: &Map) -> RowsByShard {
        self.rows_of(map, &mut self.layers.roads().collect()).0
    }

    /// Also returns the stale roads among these.
    fn rows_of(&self, map: &Map, roads: &mut Vec<NodePair>) -> (RowsByShard, Vec<NodePair>) {
        let mut rows = RowsByShard::default();
        let add = |of: DirectedSegment, schedule| {
            rows.entry(map.shard_of_segment(of.segment())).or_default().push((of, schedule));
        };
        let stale = self.layers.schedules(map, roads, add);
        (rows, stale)
    }
}
