//! Keeps searches of one shard up to date, by IMA and GMA. It knows nothing of other shards, or of events.

mod gma;
mod ima;
mod influence;
mod tree;
mod watch;

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_common::catalog::{Catalog, Collection};
use nearway_common::message::{Finding, Object, Part, Sighting, Upkeep};
use nearway_common::units::{CollectionId, Direction, Millis, ShardId, Timestamp};

use self::gma::Role;
use self::ima::Watches;
use self::tree::{Grower, Labels};
use self::watch::Watch;
use super::Ground;
use crate::index::Index;
use crate::index::active::Active;
use crate::index::lnav::Lnav;
use crate::index::retime::Retimed;
use crate::search::Sightings;
use crate::search::vtree::BestFirst;
use crate::shard::fleet::Settled;
use crate::slab::Slot;

/// A tree of more vertices costs more to keep than searches by V-Tree do, so `auto` does without it.
pub const LARGEST_AUTO_TREE: usize = 8192;

type WatchId = u32;

/// For whom a search is kept: a monitor of this shard, or one of another. Each is named by its number there.
#[derive(Clone, Copy, Debug)]
pub enum Client {
    Own(u32),
    Guest(ShardId, u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Handle(CollectionId, Direction, WatchId);

/// One collection in one direction, at one moment.
struct Scene<'a> {
    index: &'a Index,
    collection: &'a Collection,
    objects: &'a [Option<Object>],
    active: &'a Active,
    lnav: Option<&'a Lnav>,
    now: Timestamp,
}

impl Scene<'_> {
    fn object(&self, slot: Slot) -> &Object {
        self.objects[slot as usize].as_ref().expect("an object that has gone is in the journal, and is dropped first")
    }
}

#[derive(Debug)]
struct Scratch {
    grower: Grower,
    sources: Labels,
    sightings: Sightings,
    best_first: BestFirst,
    merged: Vec<(Millis, Slot)>,
    largest_auto_tree: usize,
}

#[derive(Debug)]
struct Watched {
    /// Of the collection's settings.
    revision: u64,
    /// By direction.
    watches: [Option<Watches>; 2],
    /// By slot: the copy of the object that all results share.
    shared: Vec<Option<Arc<Object>>>,
}

#[derive(Debug)]
pub struct Engine {
    collections: BTreeMap<CollectionId, Watched>,
    scratch: Scratch,
}

impl Engine {
    pub fn new(index: &Index, largest_auto_tree: usize) -> Self {
        let (grower, best_first) = (Grower::new(index.flat.vertex_count()), BestFirst::new(&index.tree));
        let (sources, sightings, merged) = Default::default();
        let scratch = Scratch { grower, sources, sightings, best_first, merged, largest_auto_tree };
        Self { collections: BTreeMap::new(), scratch }
    }

    fn watches(&mut self, Handle(collection, direction, _): Handle) -> Option<&mut Watches> {
        self.collections.get_mut(&collection)?.watches[direction as usize].as_mut()
    }

    /// Drops everything if a collection with watches has other settings now, or is gone. Returns whether it did.
    pub fn drop_if_outdated(&mut self, catalog: &Catalog) -> bool {
        let is_current =
            |(&id, it): (&CollectionId, &Watched)| catalog.get(id).is_some_and(|now| now.revision == it.revision);
        let is_outdated = !self.collections.iter().all(is_current);
        self.collections.retain(|_, _| !is_outdated);
        is_outdated
    }

    /// Keeps a search, in the place of an `old` one. `None` if its collection is not known. It runs at the next advance.
    pub fn keep(&mut self, ground: &mut Ground<'_>, old: Option<Handle>, client: Client, part: Part) -> Option<Handle> {
        let (index, collection, direction) = (ground.index, part.query.collection.id, part.query.direction);
        let same = old.filter(|old| (old.0, old.1) == (collection, direction));
        old.filter(|_| same.is_none()).into_iter().for_each(|old| self.release(ground, old));
        let revision = ground.catalog.get(collection)?.revision;
        ground.fleets.get_mut(&collection)?.keep_journal(true);
        let new = || Watched { revision, watches: [None, None], shared: Vec::new() };
        let watches = &mut self.collections.entry(collection).or_insert_with(new).watches[direction as usize];
        let watches = watches.get_or_insert_with(|| Watches::new(index, direction));
        let role = watches.role_for(index, &part);
        match same {
            Some(Handle(.., id)) => watches.amend(index, id, part, role),
            None => {
                return Some(Handle(collection, direction, watches.open(index, Watch::new(Some(client), part, role))));
            }
        }
        same
    }

    pub fn release(&mut self, ground: &Ground<'_>, handle: Handle) {
        self.watches(handle).into_iter().for_each(|watches| watches.close(ground.index, handle.2));
    }

    pub fn retime(&mut self, retimed: &Retimed) {
        let all = self.collections.values_mut().flat_map(|watched| watched.watches.iter_mut().flatten());
        all.for_each(|watches| watches.retime(retimed));
    }

    /// Follows all that has changed, and adds the clients whose findings may have to `news`.
    pub fn advance(&mut self, ground: &mut Ground<'_>, news: &mut Vec<Client>) {
        let Ground { index, catalog, fleets, now, .. } = ground;
        self.collections.retain(|&id, Watched { watches, shared, .. }| {
            let Some((collection, fleet)) = catalog.get(id).zip(fleets.get_mut(&id)) else { return true };
            let journal = fleet.take_journal();
            shared.resize(fleet.objects().items().len(), None);
            journal.changes().iter().for_each(|&(slot, _)| shared[slot as usize] = None);
            for watches in watches.iter_mut().flatten() {
                let settled = fleet.settled(index, watches.direction, false);
                let treeless =
                    watches.advance(&scene(index, collection, settled, *now), &journal, &mut self.scratch, news);
                if !treeless.is_empty() {
                    let scene = &scene(index, collection, fleet.settled(index, watches.direction, true), *now);
                    treeless.into_iter().for_each(|id| watches.search(scene, &mut self.scratch, id, news));
                }
            }
            fleet.return_journal(journal);
            watches.iter_mut().for_each(|watches| _ = watches.take_if(|watches| watches.is_empty()));
            let is_watched = watches.iter().any(Option::is_some);
            fleet.keep_journal(is_watched);
            is_watched
        });
    }

    /// Nothing may have changed since the last advance.
    pub fn finding(&mut self, ground: &Ground<'_>, Handle(collection, direction, id): Handle) -> Finding {
        let both = self.collections.get_mut(&collection).zip(ground.fleets.get(&collection));
        let Some((Watched { watches, shared, .. }, fleet)) = both else { return Finding::default() };
        let Some(watches) = &mut watches[direction as usize] else { return Finding::default() };
        let (objects, merged) = (fleet.objects().items(), &mut self.scratch.merged);
        watches.merge(objects, id, merged);
        let Part { query, start, .. } = &watches.get(id).part;
        let last_time = merged.get(query.k - 1).map_or(start.bound, |&(time, _)| time);
        let glance = &mut watches.glances[id as usize];
        (glance.last_time, glance.is_news) = (last_time, false);
        let sighting = |&(eta, slot): &(Millis, Slot)| {
            let copy = || Arc::new(objects[slot as usize].clone().expect("the watches have followed every removal"));
            Sighting { eta, object: Arc::clone(shared[slot as usize].get_or_insert_with(copy)) }
        };
        Finding { hits: merged.iter().map(sighting).collect(), crossings: watches.crossings(id) }
    }

    /// The method that keeps a search; `Auto` for one that is run afresh.
    pub fn upkeep(&self, Handle(collection, direction, id): Handle) -> Upkeep {
        let watches = self.collections.get(&collection).and_then(|it| it.watches[direction as usize].as_ref());
        match watches.map(|watches| watches.get(id)) {
            Some(Watch { treeless_for: 0, role: Role::Grouped(_), .. }) => Upkeep::Gma,
            Some(Watch { treeless_for: 0, .. }) => Upkeep::Ima,
            _ => Upkeep::Auto,
        }
    }
}

fn scene<'a>(index: &'a Index, collection: &'a Collection, settled: Settled<'a>, now: Timestamp) -> Scene<'a> {
    Scene { index, collection, objects: settled.objects, active: settled.active, lnav: settled.lnav, now }
}
