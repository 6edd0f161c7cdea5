//! A directory: the truth about the objects whose ids hash to it. It orders their writes, expires them, stores them and
//! keeps their shards informed. It serves nothing until the registry has briefed it.

mod entry;
mod handoff;
mod object;
mod reads;
mod roster;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use nearway_common::catalog::{Catalog, Kind};
use nearway_common::map::Map;
use nearway_common::message::{Address, Answer, Brief, Fault, Remove, Request, Response, Write, WriteMode, Written};
use nearway_common::store::Durability;
use nearway_common::units::{CollectionId, DirectoryId, Name, Span, Timestamp};
use rustc_hash::FxHashMap;

use self::entry::Entry;
use self::handoff::Handoff;
use self::object::{State, Tombstone};
use self::reads::absent;
use self::roster::Roster;
use crate::owner::{Books, Wave, record};

/// How long after an object's end a late write for it is still known to be late.
const TOMBSTONE_LIFE: Span = Span::from_seconds(600);

#[derive(Debug)]
pub struct Directory {
    id: DirectoryId,
    map: Arc<Map>,
    catalog: Option<Arc<Catalog>>,
    rosters: BTreeMap<CollectionId, Roster>,
    /// What this round has touched, as it was before.
    touched: FxHashMap<(CollectionId, Name), State>,
    durability: Durability,
    has_shrunk: bool,
    handoff: Handoff,
}

impl Directory {
    pub fn new(map: Arc<Map>, id: DirectoryId) -> Self {
        let (handoff, touched) = (Handoff::new(id, map.shard_count()), FxHashMap::default());
        Self {
            id,
            map,
            catalog: None,
            rosters: BTreeMap::new(),
            touched,
            durability: Durability::Written,
            has_shrunk: false,
            handoff,
        }
    }

    fn catalog(&self) -> Result<&Arc<Catalog>, Fault> {
        self.catalog.as_ref().ok_or_else(|| Address::Directory(self.id).unavailable("is waiting for the registry"))
    }

    fn roster(&mut self, collection: CollectionId) -> &mut Roster {
        self.rosters.entry(collection).or_default()
    }

    fn change(&mut self, collection: CollectionId, id: Name, before: State, after: State) {
        self.roster(collection).set(&id, after);
        self.touched.entry((collection, id)).or_insert(before);
    }

    fn bury(&mut self, collection: CollectionId, id: Name, stale_before: Timestamp, now: Timestamp) {
        let before = self.roster(collection).state(&id);
        let stale_before = before.tombstone.map_or(stale_before, |old| old.stale_before.max(stale_before));
        let tombstone = Some(Tombstone { stale_before, forget_at: now.plus(TOMBSTONE_LIFE) });
        self.change(collection, id, before, State { truth: None, tombstone });
    }

    fn brief(&mut self, Brief { catalog, complete, mut holds }: Brief) {
        self.rosters.retain(|&id, roster| {
            self.has_shrunk |= catalog.get(id).is_none() && roster.all().next().is_some();
            catalog.get(id).is_some()
        });
        for collection in &catalog.collections {
            let roster = self.roster(collection.id);
            roster.index_times(collection.ttl != Span::ZERO);
            if complete {
                holds.splice(..0, roster.holds.keys().map(|id| (collection.id, id.clone(), None)));
            }
        }
        for (collection, id, hold) in holds {
            let Some(roster) = self.rosters.get_mut(&collection) else { continue };
            _ = match hold {
                Some(hold) => roster.holds.insert(id.clone(), hold),
                None => roster.holds.remove(&id),
            };
            self.touched.entry((collection, id)).or_insert_with_key(|(_, id)| roster.state(id));
        }
        self.catalog = Some(catalog);
    }

    fn write(&mut self, now: Timestamp, write: Write) -> Result<Written, Fault> {
        let collection = self.catalog()?.check(write.collection)?;
        let (collection, kind, expired_up_to) = (collection.id, collection.kind, collection.expired_up_to(now));
        let mut written = Written::default();
        for edit in write.rows {
            let (row, id) = (edit.row, edit.id.clone());
            let before = self.roster(collection).state(&id);
            if write.mode == WriteMode::Patch && before.truth.is_none() && !before.has_outlived(edit.time) {
                return Err(absent(&id));
            }
            match before.edited(edit, now, expired_up_to) {
                Ok(Some(truth)) => {
                    let after = State { truth: Some(truth), tombstone: before.tombstone };
                    self.change(collection, id.clone(), before, after);
                    written.accepted += 1;
                }
                Ok(None) => written.stale += 1,
                Err(error) => written.rejected.push((row, error)),
            }
            if write.mode != WriteMode::Bulk {
                let roster = self.roster(collection);
                written.object = roster.get(&id).map(|truth| Box::new(truth.for_user(&id, roster.holds.get(&id), now)));
            }
        }
        if kind == Kind::Places {
            self.durability = Durability::Synced;
        }
        Ok(written)
    }

    fn remove(&mut self, now: Timestamp, Remove { collection, id }: Remove) -> Result<(), Fault> {
        let collection = self.catalog()?.check(collection)?.id;
        // The last fix may come from a clock that runs ahead, and what is older than it stays too late.
        let last_fix = self.roster(collection).get(&id).ok_or_else(|| absent(&id))?.place.time;
        self.bury(collection, id, now.max(last_fix), now);
        self.durability = Durability::Synced;
        Ok(())
    }
}

impl Books for Directory {
    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry: Entry| {
            let (roster, id) = (self.roster(entry.collection), entry.id.clone());
            roster.set(&id, entry.apply(roster.state(&id)));
        })
    }

    fn replayed(&mut self) {
        self.rosters.values_mut().for_each(|roster| roster.place_on(&self.map));
    }

    fn read(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        Some(match request {
            Request::Read(read) => self.read_one(now, read).map(Response::Read),
            Request::List(list) => self.list(now, list).map(Response::List),
            Request::Census(_) => self.census(now).map(Response::Census),
            _ => return None,
        })
    }

    fn expire(&mut self, now: Timestamp) {
        let Some(catalog) = self.catalog.clone() else { return };
        for collection in &catalog.collections {
            let roster = self.roster(collection.id);
            roster.forget_tombstones(now);
            let expired = roster.expired(collection.expired_up_to(now));
            for (time, id) in expired.map(|(time, id)| (time, id.clone())).collect::<Vec<_>>() {
                self.bury(collection.id, id, time.plus(Span(1)), now);
            }
        }
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> Answer {
        match request {
            Request::Brief(brief) => {
                self.brief(brief);
                Ok(Response::Brief(()))
            }
            Request::Write(write) => self.write(now, write).map(Response::Write),
            Request::Remove(remove) => self.remove(now, remove).map(Response::Remove),
            _ => Err(Address::Directory(self.id).misaddressed()),
        }
    }

    fn draft(&self) -> Option<(Bytes, Durability)> {
        let entries = self.touched.iter().filter_map(|((collection, id), before)| {
            let roster = self.rosters.get(collection)?;
            Entry::between((*collection, id), before, roster.get(id), roster.tombstone(id))
        });
        Some((record::encode(entries)?, self.durability))
    }

    fn undo(&mut self) {
        for ((collection, id), before) in &self.touched {
            if let Some(roster) = self.rosters.get_mut(collection) {
                roster.set(id, before.clone());
            }
        }
    }

    fn publish(&mut self) -> Wave {
        self.durability = Durability::Written;
        let Some(catalog) = &self.catalog else { return Wave::new() };
        let housed = |roster: &Roster, id: &Name, truth: Option<&object::Truth>| {
            let object = truth?.for_shard(id, roster.holds.get(id))?;
            Some((self.map.shard_of(object.position), object))
        };
        if self.handoff.begin(catalog) {
            for (&collection, roster) in &self.rosters {
                let objects = roster.objects().filter_map(|(id, truth)| housed(roster, id, Some(truth)));
                objects.for_each(|(shard, object)| self.handoff.restore(collection, shard, object));
            }
        }
        for ((collection, id), before) in self.touched.drain() {
            if let Some(roster) = self.rosters.get(&collection) {
                let from = housed(roster, &id, before.truth.as_ref()).map(|(shard, _)| shard);
                let now = housed(roster, &id, roster.get(&id));
                self.handoff.change(collection, id, from, now);
            }
        }
        self.handoff.wave()
    }

    fn follow_up(&mut self, answers: Vec<(Address, Answer)>) -> Wave {
        self.handoff.follow_up(answers)
    }

    fn has_shrunk(&mut self) -> bool {
        std::mem::take(&mut self.has_shrunk)
    }

    fn snapshot(&self) -> Vec<Bytes> {
        let nothing = &State::default();
        record::encode_snapshot(self.rosters.iter().flat_map(|(&collection, roster)| {
            roster
                .all()
                .filter_map(move |(id, truth)| Entry::between((collection, id), nothing, truth, roster.tombstone(id)))
        }))
    }
}
