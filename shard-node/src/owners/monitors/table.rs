//! The definitions of all monitors, and the shard that runs each.
//!
//! No event is stored. To keep `seq` growing when a monitor restarts in a shard, it begins there at the monitor's age
//! on a logical clock, which follows the wall clock and ticks far more often than events occur. The next owner's wall
//! clock may be behind, so each run adds a larger offset to it than the run before.

use std::collections::{BTreeMap, BTreeSet};

use nearway_map::{DirectedSegment, Location, Map, Name, Point, Position, ScopedId, ShardId, Timestamp};
use nearway_protocol::{
    Catalog, Code, Error, LocateMonitors, MAX_MONITORS, Monitor, MonitorDefinition, MonitorSpec, PutMonitor, Result,
};
use rustc_hash::{FxHashMap, FxHashSet};

use serde::{Deserialize, Serialize};

/// Also the least number of ticks in a round.
const TICKS_PER_MILLI: u64 = 4;
/// A minute, which is more than clocks may differ by.
const OFFSET_PER_RUN: u64 = 60_000 * TICKS_PER_MILLI;

/// What the owner of monitors stores. Places are named as users named them, so the store outlives the map.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MonitorLogEntry {
    Monitor {
        key: ScopedId,
        definition: Option<MonitorDefinition>,
    },
    /// How many ticks the logical clock of one run is ahead of the wall clock.
    ClockOffset(u64),
    /// All monitors from the log of traffic have been stored here, so any that come again are outdated.
    Inherited,
}

#[derive(Debug, Default)]
pub struct MonitorTable {
    definitions: BTreeMap<ScopedId, MonitorDefinition>,
    by_end: BTreeSet<(Timestamp, ScopedId)>,
    /// Where each was last sent. One that is off the roads is in the first shard, which reports that error for it.
    places: FxHashMap<ScopedId, (ShardId, Ends)>,
    /// What this round has touched, as it was before.
    touched: FxHashMap<ScopedId, Option<MonitorDefinition>>,
    /// Those that have not been placed since they changed.
    unplaced: FxHashSet<ScopedId>,
    /// Those that the last round has placed, and whose shards may not know of that until it ends.
    under_way: FxHashSet<ScopedId>,
    logical_time: u64,
    /// The clock offset of the last run that had monitors.
    pub previous_clock_offset: u64,
    has_stored_offset: bool,
}

/// A monitor's origin and its destination, each if it has one on the open roads.
type Ends = [Option<Position>; 2];

/// A monitor to send to a shard, or one to take from it.
pub type Move = (ShardId, std::result::Result<Monitor, ScopedId>);

impl MonitorTable {
    pub fn set(&mut self, key: &ScopedId, definition: Option<MonitorDefinition>) -> Option<MonitorDefinition> {
        let old = self.definitions.remove(key);
        old.iter().for_each(|old| _ = self.by_end.remove(&(old.until, key.clone())));
        if let Some(definition) = definition {
            self.logical_time = self.logical_time.max(definition.incarnation);
            self.by_end.insert((definition.until, key.clone()));
            self.definitions.insert(key.clone(), definition);
        }
        self.unplaced.insert(key.clone());
        old
    }

    fn change(&mut self, key: ScopedId, definition: Option<MonitorDefinition>) {
        let before = self.set(&key, definition);
        self.touched.entry(key).or_insert(before);
    }

    fn clock_offset(&self) -> u64 {
        self.previous_clock_offset + OFFSET_PER_RUN
    }

    /// Takes monitors that another owner has kept so far, with the clock offset of its last run.
    pub fn inherit(&mut self, now: Timestamp, definitions: Vec<(ScopedId, MonitorDefinition)>, clock_offset: u64) {
        (self.previous_clock_offset, self.has_stored_offset) = (self.previous_clock_offset.max(clock_offset), false);
        definitions.into_iter().for_each(|(key, definition)| self.change(key, Some(definition)));
        self.begin_round(now);
    }

    pub fn begin_round(&mut self, now: Timestamp) {
        self.under_way.clear();
        self.logical_time =
            (self.logical_time + TICKS_PER_MILLI).max(now.0.max(0) as u64 * TICKS_PER_MILLI + self.clock_offset());
        while let Some((_, key)) = self.by_end.first().filter(|&&(end, _)| end <= now).cloned() {
            self.set(&key, None);
        }
    }

    pub fn put(&mut self, now: Timestamp, PutMonitor { key, query, ttl }: PutMonitor) -> Result<()> {
        let incarnation = self.definitions.get(&key).map(|old| old.incarnation);
        if incarnation.is_none() && self.definitions.len() >= MAX_MONITORS {
            return Err(Error::invalid(format!("there are {MAX_MONITORS} monitors, the most allowed")));
        }
        let incarnation = incarnation.unwrap_or(self.logical_time);
        self.change(key, Some(MonitorDefinition { query, incarnation, until: now.end_of(ttl) }));
        Ok(())
    }

    pub fn delete(&mut self, key: ScopedId) -> Result<()> {
        if !self.definitions.contains_key(&key) {
            return Err(Code::NotFound.because(format!("there is no monitor {:?}", key.1)));
        }
        self.change(key, None);
        Ok(())
    }

    pub fn prune(&mut self, catalog: &Catalog) {
        let orphans: Vec<ScopedId> =
            self.definitions.keys().filter(|key| catalog.has_dropped(key.0)).cloned().collect();
        orphans.into_iter().for_each(|key| self.change(key, None));
    }

    pub fn shard_of(&self, key: &ScopedId) -> Option<ShardId> {
        self.places.get(key).map(|&(shard, _)| shard)
    }

    pub fn locate(&self, now: Timestamp, LocateMonitors { collection, ids }: &LocateMonitors) -> Vec<(Name, ShardId)> {
        let keys: Vec<ScopedId> = match ids {
            Some(ids) => ids.iter().map(|id| (*collection, id.clone())).collect(),
            None => self.definitions.keys().filter(|key| key.0 == *collection).cloned().collect(),
        };
        let unexpired =
            keys.into_iter().filter(|key| self.definitions.get(key).is_some_and(|definition| definition.until > now));
        unexpired.filter_map(|key| Some((key.1.clone(), self.shard_of(&key)?))).collect()
    }

    /// Whether the round under way leaves these monitors alone.
    pub fn is_unaffected(&self, LocateMonitors { collection, ids }: &LocateMonitors) -> bool {
        let is_moving = |key: &ScopedId| self.unplaced.contains(key) || self.under_way.contains(key);
        match ids {
            Some(ids) => !ids.iter().any(|id| is_moving(&(*collection, id.clone()))),
            None => self.unplaced.is_empty() && self.under_way.is_empty(),
        }
    }

    fn entry(&self, key: &ScopedId) -> MonitorLogEntry {
        MonitorLogEntry::Monitor { key: key.clone(), definition: self.definitions.get(key).cloned() }
    }

    pub fn changes(&self) -> impl Iterator<Item = MonitorLogEntry> {
        let clock_offset = (!self.has_stored_offset && !self.definitions.is_empty())
            .then(|| MonitorLogEntry::ClockOffset(self.clock_offset()));
        self.touched.keys().map(|key| self.entry(key)).chain(clock_offset)
    }

    pub fn entries(&self) -> impl Iterator<Item = MonitorLogEntry> {
        self.definitions.keys().map(|key| self.entry(key)).chain([MonitorLogEntry::ClockOffset(self.clock_offset())])
    }

    pub fn roll_back(&mut self) {
        std::mem::take(&mut self.touched).into_iter().for_each(|(key, before)| _ = self.set(&key, before));
    }

    fn monitor(&self, key: &ScopedId, [origin, destination]: Ends) -> Option<Monitor> {
        let MonitorDefinition { query, incarnation, .. } = self.definitions.get(key)?.clone();
        let first_seq = 1 + self.logical_time - incarnation;
        Some(Monitor { key: key.clone(), query, origin, destination, incarnation, first_seq })
    }

    /// Makes this round's changes final.
    pub fn commit(&mut self) {
        self.touched.clear();
        self.has_stored_offset |= !self.definitions.is_empty();
    }

    /// Finds the shards of the monitors that have changed. When roads have closed or opened, any monitor may have to snap to another.
    pub fn place(&mut self, map: &Map, closed: &FxHashSet<DirectedSegment>, has_closures_changed: bool) -> Vec<Move> {
        let (mut keys, mut moves) = (std::mem::take(&mut self.unplaced), Vec::new());
        if has_closures_changed {
            let has_moved = |(key, definition): &(&ScopedId, &MonitorDefinition)| {
                self.places.get(*key).is_some_and(|&(_, at)| at != ends(map, closed, &definition.query))
            };
            keys.extend(self.definitions.iter().filter(has_moved).map(|(key, _)| key.clone()));
        }
        for key in keys.iter().cloned() {
            let place = self.definitions.get(&key).map(|MonitorDefinition { query, .. }| {
                let at = ends(map, closed, query);
                (at[usize::from(query.trip.is_some())].map_or(ShardId(0), |at| map.shard_of(at)), at)
            });
            let old = self.places.remove(&key).map(|(shard, _)| shard);
            moves.extend(old.filter(|&old| place.is_none_or(|new| new.0 != old)).map(|old| (old, Err(key.clone()))));
            if let Some(place @ (shard, at)) = place {
                moves.extend(self.monitor(&key, at).map(|monitor| (shard, Ok(monitor))));
                self.places.insert(key, place);
            }
        }
        self.under_way = keys;
        moves
    }

    pub fn placed(&self) -> impl Iterator<Item = (ShardId, Monitor)> {
        self.places.iter().filter_map(|(key, &(shard, at))| Some((shard, self.monitor(key, at)?)))
    }
}

fn ends(map: &Map, closed: &FxHashSet<DirectedSegment>, query: &MonitorSpec) -> Ends {
    let locate = |location: Location| {
        let Location::Coordinates { lat, lon, heading } = location else {
            return map.locate_stored(&location, query.snap_radius);
        };
        let point = Point::new(lat, lon).filter(|_| map.bounds().is_some())?;
        map.snap_open(point, heading, query.snap_radius, |of| closed.contains(&of)).map(|snap| map.position_of(snap))
    };
    match query.trip {
        Some(trip) => Location::trip_ends([query.location, trip.destination]).map(locate),
        None => [locate(query.location), None],
    }
}
