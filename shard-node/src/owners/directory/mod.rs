//! A directory: the owner of the objects whose ids hash to it. It orders their writes, tracks, expires and stores
//! them, decides which zones they are in, and replicates them to their shards. It serves nothing until the registry has sent it the catalog and the claims.

mod entry;
mod object;
mod reads;
mod registry_sync;
mod shard_sync;
mod table;
mod tracking;
mod zones;

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{CollectionId, DirectoryId, Map, Name, ScopedId, ShardId, Span, Timestamp};
use nearway_protocol::{
    Address, Answer, Catalog, ClaimUpdateAck, Collection, DeleteObject, Fault, FreezeCollection, Kind, Object, Request,
    Response, SeqChecker, WriteMode, WriteObjects, WriteResult,
};
use nearway_runtime::store::Durability;
use rustc_hash::FxHashMap;

use self::entry::ObjectLogEntry;
use self::object::{State, Tombstone, not_found};
use self::registry_sync::StagedUpdate;
use self::shard_sync::ShardSync;
use self::table::ObjectTable;
use self::tracking::Tracking;
use self::zones::Cause;
pub use self::zones::Shape;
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
    staged: StagedUpdate,
    /// Whether this round has changed any object's zones because the zones have changed.
    has_followed_zones: bool,
    sync: ShardSync,
    tracking: Tracking,
}

impl Directory {
    pub fn new(map: Arc<Map>, id: DirectoryId) -> Self {
        let (sync, touched) = (ShardSync::new(id, map.shard_count()), FxHashMap::default());
        let (catalog, tables, has_shrunk, from_registry, staged, has_followed_zones) = Default::default();
        let (durability, tracking) = (Durability::Written, Tracking::new(Arc::clone(&map)));
        Self {
            id,
            map,
            catalog,
            tables,
            touched,
            durability,
            has_shrunk,
            from_registry,
            staged,
            has_followed_zones,
            sync,
            tracking,
        }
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
        if let Some(stored) = &before.stored {
            self.table(collection).zones.decide((&id, &stored.zones), None, (Cause::Moved(now), now));
        }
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
                        if let Some(table) = self.tables.get_mut(&collection).filter(|table| !table.zones.are_unused())
                        {
                            let (point, cause) = (stored.coordinates(&self.map), Cause::Moved(stored.place.time));
                            stored.zones =
                                table.zones.decide((&id, &stored.zones), point, (cause, now)).unwrap_or(stored.zones);
                        }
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
            let copies = table.ids_in_shards(collection).flat_map(|of| table.objects().map(move |it| (of, it)));
            copies.filter_map(|(of, (id, _))| shard_copy(map, table, of, id).map(|(shard, object)| (shard, of, object)))
        }));
        sync.calls(|key| shard_of(map, tables, key))
    }

    fn outdated_shard(&self, (collection, id): &ScopedId) -> Option<ShardId> {
        let ids =
            self.tables.get(collection).map_or(vec![*collection], |table| table.ids_in_shards(*collection).collect());
        let mut keys = ids.into_iter().map(|of| (of, id.clone()));
        keys.find_map(|key| self.sync.outdated_shard(&key, shard_of(&self.map, &self.tables, &key)))
    }
}

/// An object's shard, and the copy for that shard.
fn shard_copy(map: &Map, table: &ObjectTable, of: CollectionId, id: &Name) -> Option<(ShardId, Object)> {
    let object = table.get(id)?.for_shard((of, id), table.holds.get(id))?;
    Some((map.shard_of(object.position), object))
}

fn shard_of(map: &Map, tables: &FxHashMap<CollectionId, ObjectTable>, (collection, id): &ScopedId) -> Option<ShardId> {
    Some(map.shard_of(tables.get(&collection.original())?.get(id)?.position_in(*collection)?))
}

impl StateMachine for Directory {
    fn links(&mut self) -> &mut Links {
        &mut self.sync.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |mut entry: ObjectLogEntry| {
            let (table, id) = (self.tables.entry(entry.collection).or_default(), entry.id.clone());
            match entry.events.take() {
                Some(chunk) => table.zones.events.replay(chunk),
                None => table.set(&id, entry.apply(&self.map, table.state(&id))),
            }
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
            Request::FindMissingProps(find) => self.missing_props(now, find).map(Response::FindMissingProps),
            Request::ListZones(list) => self.list_zones(now, list).map(Response::ListZones),
            Request::FindMissingZones(find) => self.missing_zones(now, find).map(Response::FindMissingZones),
            Request::ListQueue(list) => self.list_queue(now, list).map(Response::ListQueue),
            Request::ReadZoneEvents(read) => self.zone_events(read).map(Response::ReadZoneEvents),
            _ => return None,
        })
    }

    fn expire(&mut self, now: Timestamp) {
        let Some(catalog) = self.catalog.clone() else { return };
        for collection in &catalog.collections {
            self.table(collection.id).tidy(now, MAX_EXPIRIES_PER_ROUND);
            self.drop_expired(collection, now, MAX_EXPIRIES_PER_ROUND);
        }
        self.follow_zones(now);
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
        let events = self
            .tables
            .iter()
            .filter_map(|(&id, table)| Some(ObjectLogEntry::of_events(id, table.zones.events.uncommitted()?)));
        Some((record::encode(entries.chain(events))?, self.durability))
    }

    fn roll_back(&mut self) {
        for table in self.tables.values_mut() {
            table.zones.events.roll_back();
            table.zones.have_changed |= self.has_followed_zones;
        }
        for ((collection, id), before) in &self.touched {
            if let Some(table) = self.tables.get_mut(collection) {
                table.set(id, before.clone());
            }
        }
    }

    fn publish(&mut self) -> Calls {
        (self.durability, self.has_followed_zones) = (Durability::Written, false);
        self.tables.values_mut().for_each(|table| table.zones.events.commit());
        let Some(catalog) = &self.catalog else { return Calls::new() };
        self.sync.set_catalog(catalog);
        for ((collection, id), before) in self.touched.drain() {
            let Some(table) = self.tables.get(&collection) else { continue };
            for of in table.ids_in_shards(collection) {
                let from =
                    before.stored.as_ref().and_then(|stored| stored.position_in(of)).map(|at| self.map.shard_of(at));
                self.sync.change((of, id.clone()), from, shard_copy(&self.map, table, of, &id));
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
            let has_failed_zones = self.tables.values().any(|table| table.zones.have_changed);
            return Ok(Response::ClaimUpdate(ClaimUpdateAck {
                epoch,
                shards_revision,
                pending_holds: objects,
                has_failed_zones,
            }));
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
            let objects = table.all().filter_map(move |(id, stored)| {
                ObjectLogEntry::between(&self.map, (collection, id), nothing, stored, table.tombstone(id))
            });
            objects.chain(table.zones.events.chunks().map(move |chunk| ObjectLogEntry::of_events(collection, chunk)))
        }))
    }
}
