//! A directory's share of one collection, with the indexes that let it expire, count and list objects without a scan.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use nearway_engine::slab::{Slab, Slot};
use nearway_engine::sorted_list::SortedList;
use nearway_map::{CollectionId, Map, Name, Timestamp};
use nearway_protocol::{Hold, Memberships, SnappedLocation};
use rustc_hash::FxHashMap;

use super::object::{State, StoredObject, Tombstone};
use super::zones::Zones;

#[derive(Debug, Default)]
pub struct ObjectTable {
    objects: Slab<(Name, StoredObject)>,
    /// By the time of their location; kept only while the collection has a `ttl`.
    by_time: Option<BTreeSet<(Timestamp, Slot)>>,
    /// Made for the first listing.
    by_id: OnceCell<SortedList<Slot>>,
    off_road: usize,
    tombstones: FxHashMap<Name, Tombstone>,
    to_forget: BTreeSet<(Timestamp, Name)>,
    /// From the registry. A hold outlasts its object.
    pub holds: FxHashMap<Name, Hold>,
    /// Writes that name this revision of the settings are refused until this time.
    pub frozen: Option<(u64, Timestamp)>,
    pub zones: Zones,
    pub sends_current_positions: bool,
}

impl ObjectTable {
    /// The ids under which shards have the objects.
    pub fn ids_in_shards(&self, own: CollectionId) -> impl Iterator<Item = CollectionId> + use<> {
        [own].into_iter().chain(self.sends_current_positions.then(|| own.by_current_position()))
    }

    pub fn get(&self, id: &str) -> Option<&StoredObject> {
        self.objects.get(id).map(|(_, stored)| stored)
    }

    pub fn tombstone(&self, id: &str) -> Option<Tombstone> {
        self.tombstones.get(id).copied()
    }

    pub fn state(&self, id: &str) -> State {
        State { stored: self.get(id).cloned(), tombstone: self.tombstone(id) }
    }

    pub fn objects(&self) -> impl Iterator<Item = (&Name, &StoredObject)> {
        self.objects.iter().map(|(id, stored)| (id, stored))
    }

    /// The objects after an id, in the order of their ids.
    pub fn objects_after(&self, after: Option<&str>) -> impl Iterator<Item = (&Name, &StoredObject)> {
        let by_id = self.by_id.get_or_init(|| {
            let slots = self.objects.items().iter().zip(0..);
            let mut ids: Vec<_> =
                slots.filter_map(|(object, slot)| Some((object.as_ref()?.0.as_str(), slot))).collect();
            ids.sort_unstable();
            SortedList::from_sorted(&ids.into_iter().map(|(_, slot)| slot).collect::<Vec<_>>())
        });
        let slots = by_id.from(move |&slot| Some(self.objects.id_at(slot)) <= after);
        slots.filter_map(|&slot| self.objects.items()[slot as usize].as_ref().map(|(id, stored)| (id, stored)))
    }

    /// Every id that has an object or a tombstone.
    pub fn all(&self) -> impl Iterator<Item = (&Name, Option<&StoredObject>)> {
        let gone = self.tombstones.keys().filter(|id| self.get(id).is_none());
        self.objects().map(|(id, stored)| (id, Some(stored))).chain(gone.map(|id| (id, None)))
    }

    pub fn set(&mut self, id: &Name, State { stored, tombstone }: State) {
        let trace = |stored: &StoredObject| (stored.place.time, usize::from(!stored.is_on_road()));
        let (new, zones) = (stored.as_ref().map(trace), stored.as_ref().map(|it| it.zones.clone()).unwrap_or_default());
        if let Some(by_id) = self.by_id.get_mut().filter(|_| stored.is_none())
            && let Some(slot) = self.objects.slot_of(id)
        {
            by_id.remove(slot, |&other| self.objects.id_at(other).cmp(id));
        }
        let (slot, old) = match stored {
            Some(stored) => self.objects.put((id.clone(), stored)),
            None => self.objects.remove(id).map_or((0, None), |(slot, old)| (slot, Some(old))),
        };
        if let Some(by_id) = self.by_id.get_mut().filter(|_| old.is_none() && new.is_some()) {
            by_id.insert(slot, |&other| self.objects.id_at(other) < id.as_str());
        }
        match old.as_ref().map_or(&Memberships::default(), |(_, stored)| &stored.zones) {
            before if *before != zones => self.zones.requeue(id, before, &zones),
            _ => {}
        }
        if let Some((time, off_road)) = old.map(|(_, stored)| trace(&stored)) {
            self.off_road -= off_road;
            self.by_time.iter_mut().for_each(|by_time| _ = by_time.remove(&(time, slot)));
        }
        if let Some((time, off_road)) = new {
            self.off_road += off_road;
            self.by_time.iter_mut().for_each(|by_time| _ = by_time.insert((time, slot)));
        }
        self.set_tombstone(id, tombstone);
    }

    fn set_tombstone(&mut self, id: &Name, tombstone: Option<Tombstone>) {
        if self.tombstone(id) != tombstone {
            if let Some(old) = self.tombstones.remove(id) {
                self.to_forget.remove(&(old.forget_at, id.clone()));
            }
            if let Some(new) = tombstone {
                self.tombstones.insert(id.clone(), new);
                self.to_forget.insert((new.forget_at, id.clone()));
            }
        }
    }

    /// Drops up to `max` old tombstones, and frees memory if most of it is unused.
    pub fn tidy(&mut self, now: Timestamp, max: usize) {
        self.zones.events.expire(now);
        for _ in 0..max {
            let Some((_, id)) = self.to_forget.first().filter(|&&(forget_at, _)| forget_at <= now).cloned() else {
                break;
            };
            self.set_tombstone(&id, None);
        }
        if self.tombstones.capacity() > 8 * (self.tombstones.len() + 64) {
            self.tombstones.shrink_to_fit();
        }
        if self.objects.is_sparse() {
            (self.objects, self.by_id) = (self.objects.compacted(), OnceCell::new());
            let has_times = self.by_time.take().is_some();
            self.index_times(has_times);
        }
    }

    pub fn index_times(&mut self, wanted: bool) {
        if wanted != self.by_time.is_some() {
            let slots = self.objects.items().iter().zip(0..);
            let times = slots.filter_map(|(object, slot)| Some((object.as_ref()?.1.place.time, slot)));
            self.by_time = wanted.then(|| times.collect());
        }
    }

    /// The ids of the objects whose location is no later than `up_to`, each with that time.
    pub fn expired(&self, up_to: Timestamp) -> impl Iterator<Item = (Timestamp, &Name)> {
        let slots = self.by_time.iter().flatten().take_while(move |&&(time, _)| time <= up_to);
        slots.filter_map(|&(time, slot)| Some((time, &self.objects.items()[slot as usize].as_ref()?.0)))
    }

    /// The objects that have not expired, and how many are off the road.
    pub fn count(&self, expired_up_to: Timestamp) -> (usize, usize) {
        (self.objects.len() - self.expired(expired_up_to).count(), self.off_road)
    }

    /// Finds every stored location that has no position yet on this map, which may not be the one that it was written under.
    pub fn place_on(&mut self, map: &Map) {
        let place = |placed: &mut SnappedLocation| {
            placed.position = placed.position.or_else(|| map.locate_stored(&placed.location, placed.snap_radius));
        };
        for (_, stored) in self.objects.iter_mut() {
            place(&mut stored.place.value);
            stored.next.value.iter_mut().for_each(|next| place(&mut next.place));
        }
        self.off_road = self.objects().filter(|(_, stored)| !stored.is_on_road()).count();
    }
}
