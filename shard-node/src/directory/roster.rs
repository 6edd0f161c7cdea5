//! A directory's share of one collection, with the indexes that spare it a scan to expire or count objects.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use nearway_common::map::Map;
use nearway_common::message::{Hold, Placed};
use nearway_common::units::{Name, Timestamp};
use rustc_hash::FxHashMap;

use super::object::{State, Tombstone, Truth};

#[derive(Debug, Default)]
pub struct Roster {
    objects: BTreeMap<Name, Box<Truth>>,
    /// By the time of their location; kept only while the collection has a `ttl`.
    by_time: Option<BTreeSet<(Timestamp, Name)>>,
    off_road: usize,
    tombstones: FxHashMap<Name, Tombstone>,
    to_forget: BTreeSet<(Timestamp, Name)>,
    /// From the registry. A hold outlasts its object.
    pub holds: FxHashMap<Name, Hold>,
}

impl Roster {
    pub fn get(&self, id: &str) -> Option<&Truth> {
        self.objects.get(id).map(AsRef::as_ref)
    }

    pub fn tombstone(&self, id: &str) -> Option<Tombstone> {
        self.tombstones.get(id).copied()
    }

    pub fn state(&self, id: &str) -> State {
        State { truth: self.get(id).cloned(), tombstone: self.tombstone(id) }
    }

    /// The objects after an id, in order.
    pub fn after(&self, id: Option<&str>) -> impl Iterator<Item = (&Name, &Truth)> {
        let start = id.map_or(Bound::Unbounded, Bound::Excluded);
        self.objects.range::<str, _>((start, Bound::Unbounded)).map(|(id, truth)| (id, &**truth))
    }

    /// Every id that has an object or a tombstone.
    pub fn all(&self) -> impl Iterator<Item = (&Name, Option<&Truth>)> {
        let gone = self.tombstones.keys().filter(|id| !self.objects.contains_key(*id));
        self.after(None).map(|(id, truth)| (id, Some(truth))).chain(gone.map(|id| (id, None)))
    }

    pub fn set(&mut self, id: &Name, state: State) {
        let trace = |truth: &Truth| (truth.place.time, !truth.is_on_road());
        let new = state.truth.as_ref().map(trace);
        let old = match (self.objects.get_mut(id), state.truth) {
            (Some(old), Some(truth)) => Some(trace(&std::mem::replace(old, truth))),
            (None, Some(truth)) => self.objects.insert(id.clone(), Box::new(truth)).as_deref().map(trace),
            (_, None) => self.objects.remove(id).as_deref().map(trace),
        };
        for (change, is_new) in [(old, false), (new, true)] {
            let Some((time, off_road)) = change else { continue };
            self.off_road =
                if is_new { self.off_road + usize::from(off_road) } else { self.off_road - usize::from(off_road) };
            if let Some(by_time) = &mut self.by_time {
                _ = if is_new { by_time.insert((time, id.clone())) } else { by_time.remove(&(time, id.clone())) };
            }
        }
        self.set_tombstone(id, state.tombstone);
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

    pub fn forget_tombstones(&mut self, now: Timestamp) {
        while let Some((_, id)) = self.to_forget.first().filter(|&&(forget_at, _)| forget_at <= now).cloned() {
            self.set_tombstone(&id, None);
        }
    }

    pub fn index_times(&mut self, wanted: bool) {
        if wanted != self.by_time.is_some() {
            self.by_time = wanted.then(|| self.after(None).map(|(id, truth)| (truth.place.time, id.clone())).collect());
        }
    }

    pub fn expired(&self, up_to: Timestamp) -> impl Iterator<Item = &(Timestamp, Name)> {
        self.by_time.iter().flatten().take_while(move |&&(time, _)| time <= up_to)
    }

    /// The objects that have not expired, and how many are off the road.
    pub fn count(&self, expired_up_to: Timestamp) -> (usize, usize) {
        (self.objects.len() - self.expired(expired_up_to).count(), self.off_road)
    }

    /// Finds every stored location on this map, which may not be the one that it was written under.
    pub fn place_on(&mut self, map: &Map) {
        let place = |placed: &mut Placed| placed.position = map.locate(&placed.location, placed.snap_radius).ok();
        for truth in self.objects.values_mut() {
            place(&mut truth.place.value);
            truth.next.value.iter_mut().for_each(|next| place(&mut next.place));
        }
        self.off_road = self.objects.values().filter(|truth| !truth.is_on_road()).count();
    }
}
