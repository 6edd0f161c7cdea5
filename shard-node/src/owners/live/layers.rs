//! The rows of traffic that have not ended, layer by layer.
//!
//! A row that has replaced a part of a split road's row stays after its end, for as long as that row does. Otherwise
//! the replaced row would count again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nearway_map::{DirectedSegment, Map, Name, NodePair, Share, Timestamp};
use nearway_protocol::Schedule;
use smallvec::SmallVec;

use super::entry::Rows;
use super::schedule::{Posting, Row, schedule};
use super::stale::StaleRoads;

/// Keeps an entry of a snapshot to a modest size.
const MAX_ROWS_PER_ENTRY: usize = 4096;

/// Rows come sorted, and so a large feed seldom misses the cache in a tree, as it would in a hash table.
#[derive(Debug, Default)]
struct Layer {
    /// Those that were in force when they were posted.
    present: BTreeMap<NodePair, Row>,
    /// The others, by their start.
    scheduled: BTreeMap<(NodePair, Timestamp), Row>,
}

impl Layer {
    fn is_empty(&self) -> bool {
        self.present.is_empty() && self.scheduled.is_empty()
    }

    fn rows(&self) -> impl Iterator<Item = (NodePair, &Row)> {
        self.present.iter().map(|(&road, row)| (road, row)).chain(self.scheduled.iter().map(|(key, row)| (key.0, row)))
    }

    fn scheduled_for(&self, road: NodePair) -> impl Iterator<Item = &Row> {
        self.scheduled.range((road, Timestamp::MIN)..=(road, Timestamp::NEVER)).map(|(_, row)| row)
    }

    fn rows_for(&self, road: NodePair) -> impl Iterator<Item = &Row> {
        self.present.get(&road).into_iter().chain(self.scheduled_for(road))
    }

    /// The rows that count for one part of these roads, with that part's values.
    fn rows_for_part(&self, roads: impl Iterator<Item = (NodePair, Share)>) -> Vec<Row> {
        let part = |row: &Row, share| Row { value: row.value.for_part(share), ..row.clone() };
        let rows: Vec<Row> =
            roads.flat_map(|(road, share)| self.rows_for(road).map(move |row| part(row, share))).collect();
        rows.iter().filter(|row| !rows.iter().any(|other| other.replaces(row))).cloned().collect()
    }

    /// Drops the rows that have ended, given all roads that have any.
    fn drop_ended(&mut self, roads: &[NodePair], stale: &StaleRoads, now: Timestamp) {
        let hides_a_row = |road: NodePair, row: &Row| {
            let mut others = stale.overlapping(road).flat_map(|other| self.rows_for(other));
            others.any(|other| other.until > now && row.replaces(other))
        };
        let overlapped = roads.iter().filter(|&&road| stale.overlapping(road).next().is_some());
        let rows = overlapped.flat_map(|&road| self.rows_for(road).map(move |row| (road, row)));
        let kept: BTreeSet<_> =
            rows.filter(|&(road, row)| hides_a_row(road, row)).map(|(road, row)| (road, row.number)).collect();
        let stays = |road: NodePair, row: &Row| row.until > now || kept.contains(&(road, row.number));
        self.present.retain(|&road, row| stays(road, row));
        self.scheduled.retain(|&(road, _), row| stays(road, row));
    }

    /// A row for now replaces all that have begun, and one for later that with the same start.
    fn insert(&mut self, road: NodePair, row: Row) {
        if row.is_scheduled() {
            self.scheduled.insert((road, row.from), row);
            return;
        }
        let begun: Vec<_> = self.scheduled_for(road).map(|it| it.from).take_while(|&from| from <= row.posted).collect();
        self.present.insert(road, row);
        begun.into_iter().for_each(|from| _ = self.scheduled.remove(&(road, from)));
    }

    /// Drops the scheduled rows that can never count again, since one that has begun after them lasts as long.
    fn drop_superseded(&mut self, road: NodePair, now: Timestamp) {
        let begun: Vec<Row> = self.scheduled_for(road).take_while(|row| row.from <= now).cloned().collect();
        let mut covered_until = Timestamp::MIN;
        for row in begun.into_iter().rev() {
            if row.until <= covered_until {
                self.scheduled.remove(&(road, row.from));
            }
            covered_until = covered_until.max(row.until);
        }
    }
}

#[derive(Debug, Default)]
pub struct Layers {
    layers: BTreeMap<Name, Layer>,
    /// The latest time that the layers have been told.
    pub as_of: Timestamp,
    /// No row begins or ends before this.
    next_change: Timestamp,
    pub last_number: u64,
    pub stale: StaleRoads,
}

impl Layers {
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.layers.keys()
    }

    /// With repeats.
    pub fn roads(&self) -> impl Iterator<Item = NodePair> {
        self.layers.values().flat_map(Layer::rows).map(|(road, _)| road)
    }

    pub fn scheduled_starts(&self, layer: &Name, road: NodePair) -> impl Iterator<Item = Timestamp> {
        self.layers.get(layer).into_iter().flat_map(move |layer| layer.scheduled_for(road)).map(|row| row.from)
    }

    /// Like `add` and `advance`, it appends every road whose rows it touches to `changed`.
    pub fn clear(&mut self, changed: &mut Vec<NodePair>) {
        changed.extend(self.roads());
        self.layers.clear();
    }

    pub fn add(
        &mut self,
        Rows { layer: name, replaces, number, posted, from, until, rows }: Rows,
        changed: &mut Vec<NodePair>,
    ) {
        let mut layer = self.layers.remove(&name).unwrap_or_default();
        let dropped = if replaces { std::mem::take(&mut layer) } else { Layer::default() };
        changed.extend(rows.iter().map(|&(road, _)| road));
        let (posting, before) = (Arc::new(Posting { number, posted, from, until }), layer.present.len());
        rows.into_iter().for_each(|(road, value)| layer.insert(road, Row { value, posting: Arc::clone(&posting) }));
        // Keys that come in order leave a tree's nodes half empty, and collecting them fills those.
        if layer.present.len() > before + before / 2 {
            layer.present = std::mem::take(&mut layer.present).into_iter().collect();
        }
        changed.extend(dropped.rows().map(|(road, _)| road).filter(|road| !layer.present.contains_key(road)));
        self.next_change = self.next_change.min(if from > posted { from } else { until });
        (self.as_of, self.last_number) = (self.as_of.max(posted), self.last_number.max(number));
        self.layers.extend((!layer.is_empty()).then_some((name, layer)));
    }

    /// Drops the rows that have ended, and notes those that have begun.
    pub fn advance(&mut self, now: Timestamp, changed: &mut Vec<NodePair>) {
        let (before, now) = (self.as_of, self.as_of.max(now));
        self.as_of = now;
        if now >= self.next_change {
            let has_changed = |row: &Row| row.until <= now || (before < row.from && row.from <= now);
            for layer in self.layers.values_mut() {
                let first = changed.len();
                changed.extend(layer.rows().filter(|(_, row)| has_changed(row)).map(|(road, _)| road));
                changed[first..].iter().for_each(|&road| layer.drop_superseded(road, now));
                layer.drop_ended(&changed[first..], &self.stale, now);
            }
            self.layers.retain(|_, layer| !layer.is_empty());
            let changes = self
                .layers
                .values()
                .flat_map(Layer::rows)
                .map(|(_, it)| if it.from > now { it.from } else { it.until });
            self.next_change = changes.filter(|&moment| moment > now).min().unwrap_or(Timestamp::NEVER);
        }
    }

    /// Looks for all stale roads, as after a replay.
    pub fn find_stale(&mut self, map: &Map) {
        let roads = self.roads().filter(|&road| map.driven_between(road).is_err()).collect();
        self.update_stale(map, roads);
    }

    /// Takes stale roads whose rows have changed. Returns whether any has just been found to be split.
    pub fn update_stale(&mut self, map: &Map, roads: Vec<NodePair>) -> bool {
        let mut has_split = false;
        for road in roads {
            let rows = self.layers.values().map(|layer| layer.rows_for(road).count()).sum();
            has_split |= self.stale.set_rows(map, road, rows);
        }
        has_split
    }

    /// Passes on the schedule of each segment of these roads, to which it adds the parts of those that are known to be
    /// split. Returns the stale ones.
    pub fn schedules(
        &self,
        map: &Map,
        roads: &mut Vec<NodePair>,
        mut each: impl FnMut(DirectedSegment, Schedule),
    ) -> Vec<NodePair> {
        for index in 0..roads.len() {
            roads.extend_from_slice(self.stale.parts(roads[index]));
        }
        // Nodes with close ids mostly lie close, so in this order a large feed seldom misses the cache.
        roads.sort_unstable();
        roads.dedup();
        let mut stale = Vec::new();
        for &road in roads.iter() {
            let Ok(segments) = map.driven_between(road) else {
                stale.push(road);
                continue;
            };
            let merged = self.merged_rows(road);
            let mut rows = SmallVec::<[(usize, &Row); 4]>::new();
            match &merged {
                Some(merged) => rows.extend(merged.iter().map(|(number, row)| (*number, row))),
                None => {
                    for (number, layer) in self.layers.values().enumerate() {
                        rows.extend(layer.rows_for(road).map(|row| (number, row)));
                    }
                }
            }
            segments.into_iter().for_each(|of| each(of, schedule(&rows, self.as_of, |value| map.time_at(of, value))));
        }
        stale
    }

    /// If the road is a part of split ones: their rows and its own, each with its layer's number.
    fn merged_rows(&self, road: NodePair) -> Option<Vec<(usize, Row)>> {
        let wholes = Some(self.stale.wholes(road)).filter(|wholes| !wholes.is_empty())?;
        let roads = || wholes.iter().copied().chain([(road, Share::WHOLE)]);
        let rows =
            |(number, layer): (usize, &Layer)| layer.rows_for_part(roads()).into_iter().map(move |it| (number, it));
        Some(self.layers.values().enumerate().flat_map(rows).collect())
    }

    pub fn entries(&self) -> Vec<Rows> {
        let mut entries = Vec::new();
        for (name, layer) in &self.layers {
            let mut rows: Vec<_> = layer.rows().collect();
            rows.sort_unstable_by_key(|(_, row)| row.number);
            for together in
                rows.chunk_by(|a, b| a.1.number == b.1.number).flat_map(|all| all.chunks(MAX_ROWS_PER_ENTRY))
            {
                let Posting { number, posted, from, until } = *together[0].1.posting;
                let rows = together.iter().map(|&(road, row)| (road, row.value)).collect();
                entries.push(Rows { layer: name.clone(), replaces: false, number, posted, from, until, rows });
            }
        }
        entries
    }
}
