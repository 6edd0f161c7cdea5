//! ROAD's association directory: for the conditions on props that are in use, which regions hold an object that passes.
//!
//! Each entry is a set of tables of just those objects, so a search for the one van among a thousand cars meets no car,
//! whatever its method. An entry is made by the first search that wants it, in one pass over the objects. It goes once it
//! has cost more than another such pass, in writes that no search has used.

use nearway_map::Direction;
use nearway_protocol::{Filter, Object};

use super::tables::SearchTables;
use crate::index::{Index, Objects, Place};
use crate::slab::Slot;

/// Few, because every write is checked against each entry.
const MAX_ENTRIES: usize = 8;

/// The search tables of the objects that pass one filter.
#[derive(Debug)]
struct FilteredTables {
    /// Only the filter's conditions, without its excluded ids.
    filter: Filter,
    tables: SearchTables,
}

/// An LRU cache of filtered tables. The entry that was used last comes last.
#[derive(Debug, Default)]
pub struct AssociationDirectory(Vec<FilteredTables>);

impl AssociationDirectory {
    fn find(&self, filter: &Filter, direction: Direction) -> Option<usize> {
        self.0.iter().rposition(|it| it.tables.active.direction() == direction && it.filter.has_conditions_of(filter))
    }

    /// Records that a slot now holds this object, in a collection of `count` objects. Drops idle entries.
    pub fn mark_dirty(&mut self, slot: Slot, former: Option<Place>, object: Option<&Object>, count: usize) {
        self.0.retain_mut(|FilteredTables { filter, tables }| {
            let belongs = tables.active.leaf_of(slot).is_some() || object.is_some_and(|it| filter.passes(&it.props));
            tables.mark_dirty(belongs.then_some(slot), former);
            !tables.are_idle(count)
        });
    }

    pub fn get(&self, filter: &Filter, direction: Direction) -> Option<&SearchTables> {
        self.find(filter, direction).map(|place| &self.0[place].tables)
    }

    /// Adds the entries of another directory of the same objects, in the place of its own for the same conditions.
    /// It leaves out those that would slow every write.
    pub fn absorb(&mut self, other: Self) {
        for entry in other.0.into_iter().filter(|entry| !entry.filter.is_costly()) {
            self.find(&entry.filter, entry.tables.active.direction())
                .into_iter()
                .for_each(|place| _ = self.0.remove(place));
            self.0.push(entry);
        }
        self.0.drain(..self.0.len().saturating_sub(MAX_ENTRIES));
    }

    pub fn tables(&mut self) -> impl Iterator<Item = &mut SearchTables> {
        self.0.iter_mut().map(|entry| &mut entry.tables)
    }

    /// The tables of the objects that pass, with their anchors up to date.
    pub fn for_use(
        &mut self,
        index: &Index,
        objects: &Objects,
        filter: &Filter,
        direction: Direction,
    ) -> &mut SearchTables {
        let passes = |object: &Object| filter.passes(&object.props);
        match self.find(filter, direction) {
            Some(place) => self.0[place..].rotate_left(1),
            None => {
                self.0.drain(..(self.0.len() + 1).saturating_sub(MAX_ENTRIES));
                let slots = (0..).zip(objects).filter(|(_, object)| object.as_ref().is_some_and(passes));
                let tables = SearchTables::new(index, direction, slots.map(|(slot, _)| slot));
                self.0.push(FilteredTables { filter: filter.without_exclusions(), tables });
            }
        }
        self.0.last_mut().expect("one has just been put there").tables.for_use(index, objects, passes)
    }
}
