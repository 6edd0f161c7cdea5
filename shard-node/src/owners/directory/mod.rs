//! A directory: the owner of the objects whose ids hash to it. It orders their writes, tracks, expires and stores
//! them, and replicates them to their shards. It serves nothing until the registry has sent it the catalog and the claims.

mod entry;
mod object;
mod reads;
mod shard_sync;
mod table;
mod tracking;

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{CollectionId, DirectoryId, Map, Name, ScopedId, ShardId, Span, Timestamp};
use nearway_protocol::{
    Address, Answer, Catalog, ClaimUpdate, ClaimUpdateAck, Collection, DeleteObject, Fault, FreezeCollection, Kind,
    Object, Request, Response, SeqChecker, WriteMode, WriteObjects, WriteResult,
};
use nearway_runtime::store::Durability;
use rustc_hash::FxHashMap;

use self::entry::ObjectLogEntry;
use self::object::{State, StoredObject, Tombstone, not_found};
use self::shard_sync::ShardSync;
use self::table::ObjectTable;
use self::tracking::Tracking;
use crate::owners::links::Links;
use crate::owners::record;
use crate::owners::state_machine::{Affected, Calls, StateMachine};

/// How long after an object's deletion or expiry a delayed write for it is still recognised as stale.
const TOMBSTONE_TTL: Span = Span::from_seconds(600);
/// A round drops no more expired objects of a collection than this, so that it stays short. The rest are absent to all.
const MAX_EXPIRIES_PER_ROUND: usize = 2048;
/// A collection is thawed after this time, in case its coordinator has died.
const MAX_FREEZE: Span = Span::from_seconds(10);

#[derive(Debug)]
pub struct Directory {
    id: DirectoryId,
    map: Arc<Map>,
    catalog: Option<Arc<Catalog>>,
    tables: FxHashMap<CollectionId, ObjectTable>,
    /// What this round has touched, as it was before.
    touched: FxHashMap<ScopedId, State>,
    durability: Durability,
    has_shrunk: bool,
    from_registry: SeqChecker,
    sync: ShardSync,
    tracking: Tracking,
}

impl Directory {
    pub fn new(map: Arc<Map>, id: DirectoryId) -> Self {
        let (sync, touched) = (ShardSync::new(id, map.shard_count()), FxHashMap::default());
        let (catalog, tables, has_shrunk, from_registry) = Default::default();
        let (durability, tracking) = (Durability::Written, Tracking::new(Arc::clone(&map)));
        Self { id, map, catalog, tables, touched, durability, has_shrunk, from_registry, sync, tracking }
    }

    fn catalog(&self) -> Result<&Arc<Catalog>, Fault> {
        self.catalog.as_ref().ok_or_else(|| Address::Directory(self.id).not_yet("is waiting for the registry"))
    }

    fn table(&mut self, collection: CollectionId) -> &mut ObjectTable {
        self.tables.entry(collection).or_default()
    }

    fn change(&mut self, collection: CollectionId, id: Name, before: State, after: State) {
        self.table(collection).set(&id, after);
        self.touched.entry((collection, id)).or_insert(before);
    }

    fn tombstone(&mut self, collection: CollectionId, id: Name, stale_before: Timestamp, now: Timestamp) {
        let before = self.table(collection).state(&id);
        let stale_before = before.tombstone.map_or(stale_before, |old| old.stale_before.max(stale_before));
        let tombstone = Some(Tombstone { stale_before, forget_at: now.plus(TOMBSTONE_TTL) });
        self.change(collection, id, before, State { stored: None, tombstone });
    }

    fn drop_expired(&mut self, collection: &Collection, now: Timestamp, max: usize) {
        let expired = self.table(collection.id).expired(collection.expired_up_to(now)).take(max);
        for (time, id) in expired.map(|(time, id)| (time, id.clone())).collect::<Vec<_>>() {
            self.tombstone(collection.id, id, time.plus(Span(1)), now);
        }
    }

    /// An object's state for a write, which must not find one that has expired.
    fn unexpired_state(
        &mut self,
        collection: CollectionId,
        id: &Name,
        expired_up_to: Timestamp,
        now: Timestamp,
    ) -> State {
        let state = self.table(collection).state(id);
        let Some(time) = state.stored.as_ref().map(|it| it.place.time).filter(|&time| time <= expired_up_to) else {
            return state;
        };
        self.tombstone(collection, id.clone(), time.plus(Span(1)), now);
        self.table(collection).state(id)
    }

    /// Returns the objects whose holds were named or dropped.
    fn apply_claim_update(
        &mut self,
        now: Timestamp,
        ClaimUpdate { epoch, sequence, catalog, begins_full_set: complete, mut holds }: ClaimUpdate,
    ) -> Result<Vec<ScopedId>, Fault> {
        if epoch != self.sync.links.epoch() {
            return Err(Fault::WrongEpoch(self.sync.links.epoch()));
        }
        self.from_registry.accept(sequence, complete)?;
        // A longer `ttl` must not bring back what has expired.
        for old in self.catalog.clone().iter().flat_map(|old| &old.collections) {
            if catalog.get(old.id).is_some_and(|new| new.ttl != old.ttl) {
                self.drop_expired(old, now, usize::MAX);
            }
        }
        self.tables.retain(|&id, table| {
            self.has_shrunk |= catalog.get(id).is_none() && table.all().next().is_some();
            catalog.get(id).is_some()
        });
        for collection in &catalog.collections {
            let table = self.table(collection.id);
            table.index_times(collection.ttl != Span::ZERO);
            if complete {
                holds.splice(..0, table.holds.keys().map(|id| ((collection.id, id.clone()), None)));
            }
        }
        let objects = holds.iter().map(|(object, _)| object.clone()).collect();
        for ((collection, id), hold) in holds {
            let Some(table) = self.tables.get_mut(&collection) else { continue };
            _ = match hold {
                Some(hold) => table.holds.insert(id.clone(), hold),
                None => table.holds.remove(&id),
            };
            self.touched.entry((collection, id)).or_insert_with_key(|(_, id)| table.state(id));
        }
        self.tracking.follow_catalog(&catalog);
        self.catalog = Some(catalog);
        Ok(objects)
    }

    fn write(&mut self, now: Timestamp, write: WriteObjects) -> Result<WriteResult, Fault> {
        let collection = self.catalog()?.check(write.collection)?;
        let (collection, kind, expired_up_to) = (collection.id, collection.kind, collection.expired_up_to(now));
        if self
            .table(collection)
            .frozen
            .is_some_and(|(revision, end)| revision == write.collection.revision && now < end)
        {
            return Err(Fault::StaleCatalog);
        }
        let mut written = WriteResult::default();
        self.tracking.prefetch(collection, &write.rows);
        for edit in write.rows {
            let (row, id) = (edit.row, edit.id.clone());
            let before = self.unexpired_state(collection, &id, expired_up_to, now);
            if write.mode == WriteMode::Patch && before.stored.is_none() && !before.is_before_tombstone(edit.time) {
                return Err(not_found(&id));
            }
            let last_fix = before.stored.as_ref().map(|stored| &stored.place);
            let is_in_time = edit.time.zip(last_fix).is_none_or(|(time, last)| time >= last.time);
            let (is_fix, accuracy) = (edit.place.is_some() && is_in_time, edit.accuracy);
            match before.edited(edit, now, expired_up_to) {
                Ok(Some(mut stored)) => {
                    if is_fix {
                        self.tracking.follow((collection, &id), last_fix, (&mut stored.place, accuracy), now);
                        let age = Span(now.0.saturating_sub(stored.place.time.0).max(0));
                        written.fix_ages.extend((kind == Kind::Vehicles).then_some(age));
                    }
                    let after = State { stored: Some(stored), tombstone: before.tombstone };
                    self.change(collection, id.clone(), before, after);
                    written.accepted += 1;
                }
                Ok(None) => written.stale += 1,
                Err(error) => written.rejected.push((row, error)),
            }
            if write.mode != WriteMode::Bulk {
                let table = self.table(collection);
                written.object = table.get(&id).map(|stored| Box::new(stored.for_user(&id, table.holds.get(&id), now)));
            }
        }
        if kind == Kind::Places {
            self.durability = Durability::Synced;
        }
        Ok(written)
    }

    fn remove(&mut self, now: Timestamp, DeleteObject { collection, id }: DeleteObject) -> Result<(), Fault> {
        let collection = self.catalog()?.check(collection)?;
        let (collection, expired_up_to) = (collection.id, collection.expired_up_to(now));
        let time = self
            .unexpired_state(collection, &id, expired_up_to, now)
            .stored
            .ok_or_else(|| not_found(&id))?
            .implicit_time(now);
        self.tombstone(collection, id, time, now);
        self.durability = Durability::Synced;
        Ok(())
    }

    fn freeze(
        &mut self,
        now: Timestamp,
        FreezeCollection { collection, is_frozen }: FreezeCollection,
    ) -> Result<usize, Fault> {
        let expired_up_to = self.catalog()?.check(collection)?.expired_up_to(now);
        let table = self.table(collection.id);
        table.frozen = is_frozen.then_some((collection.revision, now.plus(MAX_FREEZE)));
        Ok(table.count(expired_up_to).0)
    }

    fn next_calls(&mut self) -> Calls {
        let Self { map, tables, sync, .. } = self;
        sync.queue_full_sets(tables.iter().flat_map(|(&collection, table)| {
            let objects = table.objects().filter_map(|(id, stored)| shard_copy(map, table, id, stored));
            objects.map(move |(shard, object)| (shard, collection, object))
        }));
        sync.calls(|key| shard_of(map, tables, key))
    }

    fn outdated_shard(&self, key: &ScopedId) -> Option<ShardId> {
        self.sync.outdated_shard(key, shard_of(&self.map, &self.tables, key))
    }
}

/// An object's shard, and the copy for that shard.
fn shard_copy(map: &Map, table: &ObjectTable, id: &Name, stored: &StoredObject) -> Option<(ShardId, Object)> {
    let object = stored.for_shard(id, table.holds.get(id))?;
    Some((map.shard_of(object.position), object))
}

fn shard_of(map: &Map, tables: &FxHashMap<CollectionId, ObjectTable>, (collection, id): &ScopedId) -> Option<ShardId> {
    Some(map.shard_of(tables.get(collection)?.get(id)?.searched_at()?))
}

impl StateMachine for Directory {
    fn links(&mut self) -> &mut Links {
        &mut self.sync.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry: ObjectLogEntry| {
            let (table, id) = (self.tables.entry(entry.collection).or_default(), entry.id.clone());
            table.set(&id, entry.apply(&self.map, table.state(&id)));
        })
    }

    fn finish_replay(&mut self) {
        self.tables.values_mut().for_each(|table| table.place_on(&self.map));
    }

    fn read(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        Some(match request {
            Request::ReadObject(read) => self.read_one(now, read).map(Response::ReadObject),
            Request::ListObjects(list) => self.list(now, list).map(Response::ListObjects),
            Request::CountObjects(_) => self.count_objects(now).map(Response::CountObjects),
            _ => return None,
        })
    }

    fn expire(&mut self, now: Timestamp) {
        let Some(catalog) = self.catalog.clone() else { return };
        for collection in &catalog.collections {
            self.table(collection.id).tidy(now, MAX_EXPIRIES_PER_ROUND);
            self.drop_expired(collection, now, MAX_EXPIRIES_PER_ROUND);
        }
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected) {
        // Even a write that changes nothing acknowledges the object's present state, which an earlier write may have
        // stored but failed to replicate.
        let (answer, objects) = match request {
            Request::ClaimUpdate(update) => match self.apply_claim_update(now, update) {
                Ok(objects) => (Ok(Response::ClaimUpdate(ClaimUpdateAck::default())), objects),
                Err(fault) => (Err(fault), Vec::new()),
            },
            Request::WriteObjects(write) => {
                let objects = write.rows.iter().map(|edit| (write.collection.id, edit.id.clone())).collect();
                (self.write(now, write).map(Response::WriteObjects), objects)
            }
            Request::DeleteObject(remove) => {
                let objects = vec![(remove.collection.id, remove.id.clone())];
                (self.remove(now, remove).map(Response::DeleteObject), objects)
            }
            Request::FreezeCollection(freeze) => (self.freeze(now, freeze).map(Response::FreezeCollection), Vec::new()),
            _ => (Err(Address::Directory(self.id).misaddressed()), Vec::new()),
        };
        let is_decided = matches!(answer, Ok(_) | Err(Fault::Error(_)));
        (answer, if is_decided { Affected::Objects(objects) } else { Affected::Nothing })
    }

    fn log_record(&self) -> Option<(Bytes, Durability)> {
        let entries = self.touched.iter().filter_map(|((collection, id), before)| {
            let table = self.tables.get(collection)?;
            ObjectLogEntry::between(&self.map, (*collection, id), before, table.get(id), table.tombstone(id))
        });
        Some((record::encode(entries)?, self.durability))
    }

    fn roll_back(&mut self) {
        for ((collection, id), before) in &self.touched {
            if let Some(table) = self.tables.get_mut(collection) {
                table.set(id, before.clone());
            }
        }
    }

    fn publish(&mut self) -> Calls {
        self.durability = Durability::Written;
        let Some(catalog) = &self.catalog else { return Calls::new() };
        self.sync.set_catalog(catalog);
        for (key, before) in self.touched.drain() {
            if let Some(table) = self.tables.get(&key.0) {
                let from = before.stored.and_then(|stored| stored.searched_at()).map(|at| self.map.shard_of(at));
                let now = table.get(&key.1).and_then(|stored| shard_copy(&self.map, table, &key.1, stored));
                self.sync.change(key, from, now);
            }
        }
        // Every later round would pay for the capacity that a large one has left.
        self.touched.shrink_to(64);
        self.next_calls()
    }

    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls {
        self.sync.on_replies(answers);
        self.next_calls()
    }

    fn confirm(&self, answer: Answer, affected: Affected) -> Answer {
        let Affected::Objects(mut objects) = affected else { return answer };
        if self.sync.links.first_out_of_sync().is_none() {
            objects.clear();
        }
        if let Ok(Response::ClaimUpdate(_)) = answer {
            objects.retain(|key| self.outdated_shard(key).is_some());
            let (epoch, shards_revision) = (self.sync.links.epoch(), self.sync.shards_revision());
            return Ok(Response::ClaimUpdate(ClaimUpdateAck { epoch, shards_revision, pending_holds: objects }));
        }
        match objects.iter().find_map(|key| Some((&key.1, self.outdated_shard(key)?))) {
            Some((id, shard)) => {
                Err(Address::Shard(shard).unavailable(format_args!("is away, and must hear of {id:?}")))
            }
            None => answer,
        }
    }

    fn notification(&mut self, now: Timestamp) -> Option<(Address, Request)> {
        self.tracking.tick(now).map(|report| (Address::Learned, report.into()))
    }

    fn has_shrunk(&mut self) -> bool {
        std::mem::take(&mut self.has_shrunk)
    }

    fn snapshot_stagger(&self) -> usize {
        self.id.index()
    }

    fn snapshot(&self) -> Vec<Bytes> {
        let nothing = &State::default();
        record::encode_snapshot(self.tables.iter().flat_map(|(&collection, table)| {
            table.all().filter_map(move |(id, stored)| {
                ObjectLogEntry::between(&self.map, (collection, id), nothing, stored, table.tombstone(id))
            })
        }))
    }
}
