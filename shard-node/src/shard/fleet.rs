//! The objects of one collection in one shard, with the tables that find them.
//!
//! A table is built when a query first needs it, and brought up to date when a query needs it again.

use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;
use nearway_common::message::Object;
use nearway_common::units::Direction;

use super::departures::Departures;
use crate::index::Index;
use crate::index::active::{Active, Slot};
use crate::index::lnav::Lnav;

/// After this many moves the tables catch up unasked, which bounds what one query can find left to do.
const MOST_MOVES_BEHIND: usize = 1024;

#[derive(Debug)]
struct Tables {
    active: Active,
    lnav: Option<Lnav>,
}

#[derive(Debug, Default)]
pub struct Fleet {
    objects: Vec<Option<Object>>,
    free: Vec<Slot>,
    by_id: HashTable<Slot>,
    hasher: RandomState,
    /// By direction.
    tables: [Option<Tables>; 2],
    moves_behind: usize,
    pub departures: Departures,
}

/// A fleet with its tables up to date.
pub struct Settled<'a> {
    pub objects: &'a [Option<Object>],
    pub active: &'a Active,
    pub lnav: Option<&'a Lnav>,
}

fn id_of(objects: &[Option<Object>], slot: Slot) -> &str {
    objects[slot as usize].as_ref().map_or("", |object| &object.id)
}

impl Tables {
    fn settle(&mut self, index: &Index, objects: &[Option<Object>]) {
        let touched = self.active.settle(index, objects);
        if let Some(lnav) = &mut self.lnav {
            touched.iter().for_each(|&leaf| lnav.mark_stale(leaf));
        }
    }
}

impl Fleet {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Object> {
        self.objects.iter().flatten()
    }

    fn slot(&self, id: &str) -> Option<Slot> {
        self.by_id.find(self.hasher.hash_one(id), |&slot| id_of(&self.objects, slot) == id).copied()
    }

    pub fn contains(&self, id: &str) -> bool {
        self.slot(id).is_some()
    }

    pub fn put(&mut self, object: Object) {
        let slot = self.slot(&object.id).unwrap_or_else(|| {
            let slot = self.free.pop().unwrap_or_else(|| {
                self.objects.push(None);
                self.objects.len() as Slot - 1
            });
            let rehash = |&slot: &Slot| self.hasher.hash_one(id_of(&self.objects, slot));
            self.by_id.insert_unique(self.hasher.hash_one(object.id.as_str()), slot, rehash);
            slot
        });
        let now = (object.position, object.delay());
        if self.objects[slot as usize].replace(object).is_none_or(|old| (old.position, old.delay()) != now) {
            self.note(slot);
        }
    }

    pub fn remove(&mut self, id: &str) -> Option<Object> {
        let entry = self.by_id.find_entry(self.hasher.hash_one(id), |&slot| id_of(&self.objects, slot) == id);
        let (slot, _) = entry.ok()?.remove();
        self.free.push(slot);
        self.note(slot);
        self.objects[slot as usize].take()
    }

    fn note(&mut self, slot: Slot) {
        self.moves_behind += 1;
        self.tables.iter_mut().flatten().for_each(|tables| tables.active.note(slot));
    }

    pub fn is_far_behind(&self) -> bool {
        self.moves_behind >= MOST_MOVES_BEHIND
    }

    pub fn catch_up(&mut self, index: &Index) {
        self.moves_behind = 0;
        for tables in self.tables.iter_mut().flatten() {
            tables.settle(index, &self.objects);
            tables.lnav.iter_mut().for_each(|lnav| lnav.repair(&index.tree, &tables.active));
        }
    }

    pub fn settled(&mut self, index: &Index, direction: Direction, with_lnav: bool) -> Settled<'_> {
        let tables = self.tables[direction as usize].get_or_insert_with(|| {
            let mut active = Active::new(index, direction);
            (0..self.objects.len() as Slot).for_each(|slot| active.note(slot));
            Tables { active, lnav: None }
        });
        tables.settle(index, &self.objects);
        let Tables { active, lnav } = tables;
        let lnav = with_lnav.then(|| {
            let lnav = lnav.get_or_insert_with(|| {
                let mut lnav = Lnav::new(&index.tree);
                index.tree.ids().filter(|&id| active.inside(id).objects > 0).for_each(|id| lnav.mark_stale(id));
                lnav
            });
            lnav.repair(&index.tree, active);
            &*lnav
        });
        Settled { objects: &self.objects, active, lnav }
    }
}
