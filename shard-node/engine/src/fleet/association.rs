//! ROAD's association directory: for the conditions on props that are in use, which regions hold an object that passes.
//!
//! Each entry is a set of tables of just those objects, so a search for the one van among a thousand cars meets no car,
//! whatever its method. An entry is made by the first search that wants it, in one pass over the objects. A move costs
//! only the entries that have the object; a change of props is checked against all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nearway_map::Direction;
use nearway_protocol::{Filter, Object};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::place_of;
use super::tables::SearchTables;
use crate::index::{Index, Objects};
use crate::slab::Slot;

const MAX_ENTRIES: usize = 512;
const MIN_ENTRIES: usize = 8;
/// Between those numbers, the entries of one collection in one shard may take about this much.
const MAX_BYTES: usize = 48 << 20;
/// An entry goes once each object has been written about this often since its last search.
const IDLE_ROUNDS: u64 = 16;

/// The search tables of the objects that pass one filter.
#[derive(Debug)]
struct FilteredTables {
    /// Only the filter's conditions, without its excluded ids.
    filter: Filter,
    tables: SearchTables,
    /// The directory's `writes` at the last search.
    last_used: AtomicU64,
    /// About what it took when it was made.
    bytes: usize,
}

#[derive(Debug, Default)]
pub struct AssociationDirectory {
    entries: Vec<FilteredTables>,
    /// By entry: the hash of its conditions.
    hashes: Vec<u64>,
    /// The entries that have each object. It may name some that no longer do.
    entries_of: FxHashMap<Slot, SmallVec<[u16; 4]>>,
    writes: u64,
    /// When idle entries are next looked for.
    next_sweep: u64,
    /// The number of entries that have been added, from which the next to evict is drawn.
    added: u64,
}

impl AssociationDirectory {
    fn find(&self, filter: &Filter, direction: Direction) -> Option<usize> {
        let is_wanted =
            |it: &FilteredTables| it.tables.active.direction() == direction && it.filter.has_conditions_of(filter);
        let hash = filter.hash_of_conditions();
        (0..self.hashes.len()).find(|&place| self.hashes[place] == hash && is_wanted(&self.entries[place]))
    }

    /// Records a write to a slot, in a collection of `count` objects. The `old` object may be unknown.
    pub fn mark_dirty(&mut self, slot: Slot, [old, new]: [Option<&Object>; 2], count: usize) {
        if self.entries.is_empty() {
            return;
        }
        if let Some(object) = new.filter(|new| old.is_none_or(|old| old.props != new.props || old.zones != new.zones)) {
            let mut own = self.entries_of.remove(&slot).unwrap_or_default();
            own.retain(|&mut place| self.entries[usize::from(place)].tables.active.leaf_of(slot).is_some());
            own.extend((0..).zip(&self.entries).filter(|(_, it)| it.filter.passes(object)).map(|it| it.0));
            own.sort_unstable();
            own.dedup();
            self.entries_of.extend((!own.is_empty()).then_some((slot, own)));
        }
        for &place in self.entries_of.get(&slot).into_iter().flatten() {
            self.entries[usize::from(place)].tables.mark_dirty(slot, old.map(place_of));
        }
        self.writes += 1;
        if self.writes >= self.next_sweep {
            let (writes, round) = (self.writes, SearchTables::idle_writes(count) as u64);
            self.next_sweep = writes + round;
            self.retain(|entry| writes - entry.last_used.load(Relaxed) <= IDLE_ROUNDS * round);
        }
    }

    fn retain(&mut self, is_kept: impl Fn(&FilteredTables) -> bool) {
        if !self.entries.iter().all(&is_kept) {
            let entries = std::mem::take(&mut self.entries);
            (self.hashes, self.entries_of) = Default::default();
            entries.into_iter().filter(is_kept).for_each(|entry| self.put(self.entries.len(), entry));
        }
    }

    fn bytes(&self) -> usize {
        self.entries.iter().map(|entry| entry.bytes).sum()
    }

    /// Returns its place. In a full directory that is a random one: evicting the oldest would make every search miss
    /// once there is one filter too many in rotation.
    fn add(&mut self, entry: FilteredTables) -> usize {
        // Large entries have replaced small ones.
        if self.entries.len() > MIN_ENTRIES && self.bytes() > MAX_BYTES + MAX_BYTES / 4 {
            let large = self.bytes() / self.entries.len();
            self.retain(|entry| entry.bytes < large);
        }
        let count = self.entries.len();
        let is_full = count >= MAX_ENTRIES || count >= MIN_ENTRIES && self.bytes() + entry.bytes > MAX_BYTES;
        self.added += 1;
        let evicted = is_full.then(|| (self.added.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize % count);
        let place = self.find(&entry.filter, entry.tables.active.direction()).or(evicted).unwrap_or(count);
        self.put(place, entry);
        place
    }

    fn put(&mut self, place: usize, entry: FilteredTables) {
        let hash = entry.filter.hash_of_conditions();
        for slot in entry.tables.active.slots() {
            let own = self.entries_of.entry(slot).or_default();
            own.extend(Some(place as u16).filter(|place| !own.iter().rev().any(|it| it == place)));
        }
        if place == self.entries.len() {
            self.entries.push(entry);
            self.hashes.push(hash);
        } else {
            (self.entries[place], self.hashes[place]) = (entry, hash);
        }
    }

    /// Counts as a use.
    pub fn get(&self, filter: &Filter, direction: Direction) -> Option<&SearchTables> {
        let entry = &self.entries[self.find(filter, direction)?];
        entry.last_used.store(self.writes, Relaxed);
        Some(&entry.tables)
    }

    /// Adds the entries of another directory of the same objects, in the place of its own for the same conditions.
    /// It leaves out those that would slow every change of props.
    pub fn absorb(&mut self, other: Self) {
        for entry in other.entries.into_iter().filter(|entry| !entry.filter.is_costly()) {
            self.add(FilteredTables { last_used: self.writes.into(), ..entry });
        }
    }

    pub fn tables(&mut self) -> impl Iterator<Item = &mut SearchTables> {
        self.entries.iter_mut().map(|entry| &mut entry.tables)
    }

    /// The tables of the objects that pass, with their anchors up to date.
    pub fn for_use(
        &mut self,
        index: &Index,
        objects: &Objects,
        filter: &Filter,
        direction: Direction,
    ) -> &mut SearchTables {
        let passes = |object: &Object| filter.passes(object);
        let place = self.find(filter, direction).unwrap_or_else(|| {
            let slots = (0..).zip(objects).filter(|(_, object)| object.as_ref().is_some_and(passes));
            let tables = SearchTables::new(index, direction, slots.map(|(slot, _)| slot));
            let bytes = tables.bytes(index, objects.len());
            self.add(FilteredTables { filter: filter.without_exclusions(), tables, last_used: 0.into(), bytes })
        });
        let entry = &mut self.entries[place];
        *entry.last_used.get_mut() = self.writes;
        entry.tables.for_use(index, objects, passes)
    }
}
