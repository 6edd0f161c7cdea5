//! The objects of one collection in one shard, with the tables that find them.
//!
//! A table is built when a query first needs it, and brought up to date when a query needs it again.

mod association;
mod fork;
mod journal;
mod moved_out;
mod tables;

use std::sync::Arc;

use nearway_map::Direction;
use nearway_protocol::{Filter, Object};

use self::association::AssociationDirectory;
pub use self::fork::Purpose;
pub use self::journal::Journal;
use self::moved_out::MovedOut;
use self::tables::MAX_MOVES_BEHIND;
pub use self::tables::SearchTables;
use crate::forecast::CellCache;
use crate::graph::road_key;
use crate::index::{ActiveObjects, Index, Objects, Place, WeightChanges};
use crate::slab::{Identified, Slab, Slot};
use crate::square::KnnLists;

/// Making the tables of up to this many objects is no long work.
const FEW_OBJECTS: usize = 1024;

/// One collection's objects in one shard, and their search tables.
#[derive(Debug, Default)]
pub struct Fleet {
    objects: Arc<Slab<Object>>,
    /// Grows whenever the objects get other slots.
    pub generation: u32,
    /// By direction.
    tables: [Option<SearchTables>; 2],
    association: AssociationDirectory,
    cells: CellCache,
    moves_behind: usize,
    /// Counts the writes.
    pub changes: u64,
    /// Kept only while the collection has monitors here.
    journal: Option<Journal>,
    pub moved_out: Arc<MovedOut>,
    /// By [`Purpose`], while such a fork exists: the writes that it has missed.
    missed: [Option<Journal>; 2],
}

impl Identified for Object {
    fn id(&self) -> &str {
        &self.id
    }
}

fn place_of(object: &Object) -> Place {
    (object.position, object.delay())
}

/// The tables of all objects, made if there are none, with their anchors up to date.
fn unfiltered<'a>(
    tables: &'a mut Option<SearchTables>,
    index: &Index,
    direction: Direction,
    objects: &Objects,
) -> &'a mut SearchTables {
    tables.get_or_insert_with(|| SearchTables::of_all(index, direction, objects)).for_use(index, objects, |_| true)
}

impl Fleet {
    pub fn objects(&self) -> &Slab<Object> {
        &self.objects
    }

    pub fn put(&mut self, object: Object) {
        let now = place_of(&object);
        let (slot, old) = Arc::make_mut(&mut self.objects).put(object);
        self.record_write(slot, old.as_ref());
        let former = old.as_ref().map(place_of);
        if former != Some(now) {
            self.record_move(slot, former);
        }
    }

    pub fn remove(&mut self, id: &str) -> Option<Object> {
        let (slot, object) = Arc::make_mut(&mut self.objects).remove(id)?;
        self.record_write(slot, Some(&object));
        self.record_move(slot, Some(place_of(&object)));
        Some(object)
    }

    /// Frees the memory of a collection that has lost most of its objects. Its tables and monitors start afresh.
    pub fn compact_if_sparse(&mut self) {
        if self.objects.is_sparse() {
            let (objects, moved_out) = (self.objects.compacted().into(), std::mem::take(&mut self.moved_out));
            *self =
                Self { objects, generation: self.generation + 1, changes: self.changes, moved_out, ..Self::default() };
        }
    }

    pub fn keep_journal(&mut self, wanted: bool) {
        self.journal = wanted.then(|| self.journal.take().unwrap_or_default());
    }

    pub fn has_journal(&self) -> bool {
        self.journal.is_some()
    }

    pub fn take_journal(&mut self) -> Journal {
        self.journal.take().unwrap_or_default()
    }

    /// Takes the journal back, and empties it.
    pub fn return_journal(&mut self, mut journal: Journal) {
        journal.clear();
        self.journal = Some(journal);
    }

    fn record_write(&mut self, slot: Slot, old: Option<&Object>) {
        self.changes += 1;
        let new = self.objects.items()[slot as usize].as_ref();
        self.association.mark_dirty(slot, [old, new], self.objects.len());
        let journals = self.missed.iter_mut().flatten().chain(&mut self.journal);
        journals.for_each(|journal| journal.note(slot, old.map(|old| old.position)));
    }

    fn record_move(&mut self, slot: Slot, former: Option<Place>) {
        self.moves_behind += 1;
        self.cells.mark_dirty(slot);
        self.tables.iter_mut().flatten().for_each(|tables| tables.mark_dirty(slot, former));
    }

    /// Marks what a change of traffic has made stale in the tables. They are repaired at their next use.
    pub fn on_weights_changed(&mut self, index: &Index, WeightChanges { nodes, roads, .. }: &WeightChanges) {
        let mut slots = Vec::new();
        let (all, filtered) = (self.tables.iter_mut().flatten(), self.association.tables());
        for (is_filtered, tables) in all.map(|it| (false, it)).chain(filtered.map(|it| (true, it))) {
            let SearchTables { active, lnav, lists, .. } = tables;
            // An object whose anchors depend on a road's time has that road's key.
            let leaf = |road| index.tree.node_of(index.graph.map().road(road).leaf);
            match is_filtered && 8 * active.count() < roads.len() {
                // There may be hundreds of these tables, and their few objects cost less than a look at each road.
                true => slots.extend(active.slots()),
                false => slots.extend(roads.iter().flat_map(|&road| active.by_direct_key(leaf(road), road_key(road)))),
            }
            for slot in slots.drain(..) {
                Arc::make_mut(active).mark_dirty(slot, None);
                let position = self.objects.items()[slot as usize].as_ref().map(|object| object.position);
                self.journal.iter_mut().for_each(|journal| journal.note(slot, position));
            }
            nodes.iter().for_each(|&node| Arc::make_mut(lnav).forget(&index.tree, node));
            *lists = KnnLists::default();
        }
    }

    pub fn drop_cells(&mut self) {
        self.cells = CellCache::default();
    }

    pub fn is_far_behind(&self) -> bool {
        self.moves_behind >= MAX_MOVES_BEHIND
    }

    /// The tables of all objects, or of those that pass a filter's conditions, as they are.
    pub fn existing_tables(&self, direction: Direction, filter: Option<&Filter>) -> Option<&SearchTables> {
        filter.map_or(self.tables[direction as usize].as_ref(), |filter| self.association.get(filter, direction))
    }

    /// Whether those take little work to make or to bring up to date.
    pub fn is_prepared(&self, direction: Direction, filter: Option<&Filter>) -> bool {
        self.objects.items().len() <= FEW_OBJECTS
            || self.existing_tables(direction, filter).is_some_and(SearchTables::are_prepared)
    }

    /// Updates the anchors and LNAV of the tables that are worth it, or of all tables if `force`.
    pub fn catch_up(&mut self, index: &Index, force: bool) {
        self.moves_behind = 0;
        for tables in self.tables.iter_mut().flatten().filter(|it| force || !it.are_idle(self.objects.len())) {
            tables.update_anchors(index, self.objects.items(), |_| true);
            if force || tables.balances.lnav.is_positive() {
                tables.lnav.repair(&index.tree, &tables.active);
            }
        }
    }

    pub fn active_with_cells(
        &mut self,
        index: &Index,
        direction: Direction,
    ) -> (&Objects, &ActiveObjects, &mut CellCache) {
        let objects = self.objects.items();
        (objects, &unfiltered(&mut self.tables[direction as usize], index, direction, objects).active, &mut self.cells)
    }

    pub fn slab_with_tables(&mut self, index: &Index, direction: Direction) -> (&Slab<Object>, &mut SearchTables) {
        (&self.objects, unfiltered(&mut self.tables[direction as usize], index, direction, self.objects.items()))
    }

    pub fn active_both_ways(&mut self, index: &Index) -> (&Objects, [&ActiveObjects; 2]) {
        let (objects, [to, from]) = (self.objects.items(), &mut self.tables);
        let both = [(to, Direction::To), (from, Direction::From)];
        (objects, both.map(|(it, direction)| &*unfiltered(it, index, direction, objects).active))
    }

    /// The tables of all objects, or of just those that pass a filter's conditions. Their anchors are up to date.
    pub fn tables(
        &mut self,
        index: &Index,
        direction: Direction,
        filter: Option<&Filter>,
    ) -> (&Objects, &mut SearchTables) {
        let objects = self.objects.items();
        match filter {
            Some(filter) => (objects, self.association.for_use(index, objects, filter, direction)),
            None => (objects, unfiltered(&mut self.tables[direction as usize], index, direction, objects)),
        }
    }
}
