//! What a watch reads of the shard.

use nearway_map::Timestamp;
use nearway_protocol::{Collection, Object, Query};

use crate::index::{ActiveObjects, Index, Objects};
use crate::search::Criteria;
use crate::slab::{Slab, Slot};

/// One collection in one direction, at one moment.
pub struct CollectionView<'a> {
    pub index: &'a Index,
    pub collection: &'a Collection,
    pub slab: &'a Slab<Object>,
    /// The slab's items.
    pub objects: &'a Objects,
    pub active: &'a ActiveObjects,
    pub now: Timestamp,
}

impl CollectionView<'_> {
    pub fn criteria<'q>(&self, query: &'q Query) -> Criteria<'q> {
        Criteria::new(query, self.collection, self.now).for_monitors()
    }

    pub fn object(&self, slot: Slot) -> &Object {
        self.objects[slot as usize].as_ref().expect("an object that has gone is in the journal, and is dropped first")
    }
}
