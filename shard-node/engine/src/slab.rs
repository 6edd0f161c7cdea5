//! Items in one flat list, found by id. An item keeps its slot while it lives, so other tables can name it in 4 bytes.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use nearway_map::Name;

/// The index of an item in a flat list.
pub type Slot = u32;

const MIN_FREE_SLOTS: usize = 64;

/// An item that carries its own key.
pub trait Identified {
    fn id(&self) -> &str;
}

impl<T> Identified for (Name, T) {
    fn id(&self) -> &str {
        &self.0
    }
}

/// A map from ids to items, which stores each id only once: inside its item.
#[derive(Clone, Debug)]
pub struct Slab<T> {
    items: Vec<Option<T>>,
    free: Vec<Slot>,
    by_id: HashTable<Slot>,
    hasher: DefaultHashBuilder,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { items: Vec::new(), free: Vec::new(), by_id: HashTable::new(), hasher: DefaultHashBuilder::default() }
    }
}

/// An empty slot of `items`: the one that was freed last, or else a new one.
pub fn take_slot<T>(items: &mut Vec<Option<T>>, free: &mut Vec<Slot>) -> Slot {
    free.pop().unwrap_or_else(|| {
        items.push(None);
        items.len() as Slot - 1
    })
}

fn id_at<T: Identified>(items: &[Option<T>], slot: Slot) -> &str {
    items[slot as usize].as_ref().map_or("", T::id)
}

impl<T: Identified> Slab<T> {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    /// Whether so many items have gone that a new slab of the rest would free much memory.
    pub fn is_sparse(&self) -> bool {
        self.free.len() > 7 * self.len() + MIN_FREE_SLOTS
    }

    /// A slab of the same items, in other slots.
    pub fn compacted(&self) -> Self
    where
        T: Clone,
    {
        let mut slab = Self::default();
        self.iter().for_each(|item| _ = slab.put(item.clone()));
        slab
    }

    /// All items by slot, with `None` in the free slots.
    pub fn items(&self) -> &[Option<T>] {
        &self.items
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.items.iter().flatten()
    }

    /// The caller must not change the ids.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.items.iter_mut().flatten()
    }

    fn find(&self, hash: u64, id: &str) -> Option<Slot> {
        self.by_id.find(hash, |&slot| id_at(&self.items, slot) == id).copied()
    }

    pub fn get(&self, id: &str) -> Option<&T> {
        self.items[self.slot_of(id)? as usize].as_ref()
    }

    /// The caller must not change the id.
    pub fn at_mut(&mut self, slot: Slot) -> Option<&mut T> {
        self.items.get_mut(slot as usize)?.as_mut()
    }

    pub fn slot_of(&self, id: &str) -> Option<Slot> {
        self.find(self.hasher.hash_one(id), id)
    }

    /// Empty for a free slot.
    pub fn id_at(&self, slot: Slot) -> &str {
        id_at(&self.items, slot)
    }

    /// Returns the item's slot, and the item that it replaces there.
    pub fn put(&mut self, item: T) -> (Slot, Option<T>) {
        let hash = self.hasher.hash_one(item.id());
        let slot = self.find(hash, item.id()).unwrap_or_else(|| {
            let slot = take_slot(&mut self.items, &mut self.free);
            self.by_id.insert_unique(hash, slot, |&slot| self.hasher.hash_one(id_at(&self.items, slot)));
            slot
        });
        (slot, self.items[slot as usize].replace(item))
    }

    pub fn remove(&mut self, id: &str) -> Option<(Slot, T)> {
        let entry = self.by_id.find_entry(self.hasher.hash_one(id), |&slot| id_at(&self.items, slot) == id);
        let (slot, _) = entry.ok()?.remove();
        self.free.push(slot);
        Some((slot, self.items[slot as usize].take()?))
    }
}
