//! The registry: the one owner of the catalog, the claims and the zones, for all networks. It replicates them to the directories.

mod claims;
mod directory_sync;
mod entry;
mod table;
mod zones;

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{CollectionId, Name, ScopedId, Timestamp};
use nearway_protocol::{
    Address, Amendment, Answer, Catalog, Claim, ClaimOutcome, Collection, CollectionRef, ConfigureCollection, Error,
    Fault, Kind, Request, Response, Zone,
};
use nearway_runtime::store::Durability;
use rustc_hash::FxHashMap;

use self::directory_sync::DirectorySync;
use self::entry::RegistryLogEntry;
pub use self::entry::StoredRegistry;
use self::table::ClaimTable;
use self::zones::ZoneTable;
use crate::owners::links::Links;
use crate::owners::record;
use crate::owners::state_machine::{Affected, Calls, StateMachine};

const MAX_COLLECTIONS: usize = 256;

#[derive(Debug)]
pub struct Registry {
    /// Of the networks that are served.
    names: Vec<Name>,
    /// Only until the replay ends.
    stored: StoredRegistry,
    refusal: Option<String>,
    catalog: Arc<Catalog>,
    claims: ClaimTable,
    zones: ZoneTable,
    /// Whether the log lacks the slots of these networks. They count at once, so that a full store can be read.
    has_new_slots: bool,
    has_rolled_back: bool,
    /// The catalog before this round, if the round has changed it.
    catalog_before: Option<Arc<Catalog>>,
    /// The keys that this round has touched, with the claims that they had before.
    touched: FxHashMap<ScopedId, Option<Claim>>,
    touched_zones: FxHashMap<ScopedId, Option<Zone>>,
    sync: DirectorySync,
}

impl Registry {
    pub fn new(names: Vec<Name>) -> Self {
        let (stored, refusal, catalog, claims, has_new_slots, has_rolled_back, catalog_before, touched) =
            Default::default();
        let (sync, (zones, touched_zones)) = (DirectorySync::new(names.len()), Default::default());
        Self {
            names,
            stored,
            refusal,
            catalog,
            claims,
            has_new_slots,
            has_rolled_back,
            catalog_before,
            touched,
            zones,
            touched_zones,
            sync,
        }
    }

    fn set_claim(&mut self, key: ScopedId, claim: Option<Claim>) {
        let before = self.claims.set(&key, claim);
        self.touched.entry(key).or_insert(before);
    }

    fn revise(&mut self) -> &mut Catalog {
        self.catalog_before.get_or_insert_with(|| Arc::clone(&self.catalog));
        let catalog = Arc::make_mut(&mut self.catalog);
        catalog.revision += 1;
        catalog
    }

    fn configure(
        &mut self,
        now: Timestamp,
        ConfigureCollection { name, kind, ttl, snap_radius, track, learn, network, max_age, if_revision }: ConfigureCollection,
    ) -> Result<Arc<Catalog>, Fault> {
        let old = self.catalog.named(&name);
        if if_revision.is_some_and(|expected| expected != old.map_or(0, |old| old.revision)) {
            return Err(Fault::StaleCatalog);
        }
        if old.is_none() && self.catalog.collections.len() >= MAX_COLLECTIONS {
            return Err(Error::invalid(format!("there are {MAX_COLLECTIONS} collections, the most allowed")).into());
        }
        let id = old.map_or(self.catalog.next_id, |old| old.id);
        let defaults = Collection::new(id, name, kind.or(old.map(|old| old.kind)).unwrap_or(Kind::Vehicles));
        let slot = self.catalog.served.get(network.unwrap_or_default().index()).copied();
        let slot = old.filter(|_| network.is_none()).map(|old| old.network).or(slot);
        let base = old.unwrap_or(&defaults);
        let new = Collection {
            revision: base.revision,
            ttl: ttl.unwrap_or(base.ttl),
            snap_radius: snap_radius.unwrap_or(base.snap_radius),
            track: track.unwrap_or(if base.kind == defaults.kind { base.track } else { defaults.track }),
            learn: learn.unwrap_or(base.learn),
            max_age: max_age.unwrap_or(base.max_age),
            current_positions_since: base.current_positions_since,
            numbered_since: old.filter(|old| Some(old.network) == slot).map_or(now.0, |old| old.numbered_since),
            network: slot.ok_or_else(|| Error::invalid("`network`: there is no such network"))?,
            ..defaults.clone()
        };
        if old != Some(&new) {
            let catalog = self.revise();
            catalog.next_id = catalog.next_id.max(CollectionId(new.id.0 + 1));
            catalog.collections.retain(|other| other.id != new.id);
            catalog.collections.push(Collection { revision: catalog.revision, ..new });
            catalog.collections.sort_unstable_by_key(|collection| collection.id);
        }
        Ok(Arc::clone(&self.catalog))
    }

    fn drop_collection(&mut self, name: &str) -> Result<Arc<Catalog>, Fault> {
        let id = self.catalog.named(name).ok_or_else(|| Collection::not_found(name))?.id;
        let keys: Vec<ScopedId> = self.claims.claims().map(|(key, _)| key).filter(|key| key.0 == id).cloned().collect();
        keys.into_iter().for_each(|key| self.set_claim(key, None));
        self.zones.keys_of(id).cloned().collect::<Vec<_>>().into_iter().for_each(|key| self.set_zone(key, None));
        self.revise().collections.retain(|collection| collection.id != id);
        Ok(Arc::clone(&self.catalog))
    }

    /// The collection keeps its revision, since no search under the old settings becomes wrong.
    fn index_current_positions(&mut self, collection: CollectionRef) -> Result<Arc<Catalog>, Fault> {
        if self.catalog.check(collection)?.current_positions_since.is_none() {
            let Catalog { revision, collections, .. } = self.revise();
            collections
                .iter_mut()
                .filter(|it| it.id == collection.id)
                .for_each(|it| it.current_positions_since = Some(*revision));
        }
        Ok(Arc::clone(&self.catalog))
    }

    fn zone_entry(&self, key: &ScopedId) -> RegistryLogEntry {
        RegistryLogEntry::Zone(key.clone(), self.zones.all.get(key).cloned())
    }

    fn entry(&self, key: &ScopedId) -> RegistryLogEntry {
        RegistryLogEntry::Claim { collection: key.0, key: key.1.clone(), claim: self.claims.claim(key).cloned() }
    }
}

impl StateMachine for Registry {
    fn links(&mut self) -> &mut Links {
        &mut self.sync.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        self.stored.replay(record)
    }

    fn finish_replay(&mut self) {
        let StoredRegistry { catalog: stored, claims, zones, restoring } = std::mem::take(&mut self.stored);
        let mut catalog = Catalog::clone(&stored);
        self.refusal = match restoring {
            Some(_) => Some("a restore into this store has not finished; run `nearway restore` again".into()),
            None => catalog.serve(&self.names).err(),
        };
        for (old, new) in stored.networks.iter().zip(&catalog.networks).filter(|(old, new)| old != new) {
            tracing::warn!("the network {new:?} takes over the collections, traffic and times of {old:?}");
        }
        for collection in catalog.collections.iter().filter(|it| catalog.network_of(it).is_none()) {
            let (name, network) = (&collection.name, catalog.network_name(collection));
            tracing::warn!(
                "the collection {name:?} is on the network {network:?}, which is not served; its data is kept"
            );
        }
        (self.has_new_slots, self.catalog, self.claims) = (catalog != *stored, Arc::new(catalog), claims);
        self.zones = zones;
        self.sync.set_catalog(&self.catalog);
        self.claims.held().for_each(|object| self.sync.change(object.clone()));
    }

    fn refusal(&self) -> Option<String> {
        self.refusal.clone()
    }

    fn is_propagating(&self) -> bool {
        self.sync.has_pending()
    }

    fn read(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        Some(match request {
            Request::ReadCatalog(_) => Ok(Response::ReadCatalog(Arc::clone(&self.catalog))),
            Request::ListClaims(list) => self.list_claims(now, list).map(Response::ListClaims),
            Request::ReadClaims(read) => self.read_claims(now, read).map(Response::ReadClaims),
            Request::ReserveClaims(reserve) => Ok(Response::ReserveClaims(self.repeat(now, reserve)?)),
            Request::AmendClaim(amend) if matches!(amend.amendment, Amendment::None) => {
                self.read_claim(now, amend).map(Response::AmendClaim)
            }
            _ => return self.read_during_round(now, request),
        })
    }

    /// A round may be waiting for the very directory that asks.
    fn read_during_round(&self, _: Timestamp, request: &Request) -> Option<Answer> {
        matches!(request, Request::ReadSlots(_)).then(|| Ok(Response::ReadSlots(self.catalog.served.clone())))
    }

    fn expire(&mut self, now: Timestamp) {
        self.claims.ended(now).cloned().collect::<Vec<_>>().into_iter().for_each(|key| self.set_claim(key, None));
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected) {
        match request {
            Request::ConfigureCollection(configure) => {
                (self.configure(now, configure).map(Response::ConfigureCollection), Affected::Everything)
            }
            Request::DropCollection(drop) => {
                (self.drop_collection(&drop.name).map(Response::DropCollection), Affected::Everything)
            }
            Request::IndexCurrentPositions(it) => {
                (self.index_current_positions(it.collection).map(Response::IndexCurrentPositions), Affected::Everything)
            }
            Request::PutZones(put) => (self.put_zones(now, put).map(Response::PutZones), Affected::Everything),
            Request::ReserveClaims(reserve) => {
                let (collection, outcomes) = (reserve.collection.id, self.reserve(now, reserve));
                let held = outcomes.iter().flatten().filter_map(|outcome| match outcome {
                    ClaimOutcome::Granted(claim) | ClaimOutcome::Kept(claim) => Some((collection, claim.id.clone())),
                    ClaimOutcome::Taken => None,
                });
                let affected = Affected::Objects(held.collect());
                (outcomes.map(Response::ReserveClaims), affected)
            }
            Request::AmendClaim(amend) => {
                let claim = self.amend(now, &amend);
                let affected =
                    Affected::Objects(claim.iter().map(|claim| (amend.collection.id, claim.id.clone())).collect());
                (claim.map(Response::AmendClaim), affected)
            }
            _ => (Err(Address::Registry.misaddressed()), Affected::Nothing),
        }
    }

    fn log_record(&self) -> Option<(Bytes, Durability)> {
        let has_changed = self.has_new_slots || self.catalog_before.is_some();
        let catalog = has_changed.then(|| RegistryLogEntry::Catalog(Arc::clone(&self.catalog)));
        let entries = catalog.into_iter().chain(self.touched.keys().map(|key| self.entry(key)));
        Some((
            record::encode(entries.chain(self.touched_zones.keys().map(|key| self.zone_entry(key))))?,
            Durability::Synced,
        ))
    }

    fn roll_back(&mut self) {
        self.has_rolled_back = true;
        self.touched_zones.drain().for_each(|(key, before)| _ = self.zones.set(&key, before));
        if let Some(before) = self.catalog_before.take() {
            self.catalog = before;
        }
        std::mem::take(&mut self.touched).into_iter().for_each(|(key, before)| _ = self.claims.set(&key, before));
    }

    fn publish(&mut self) -> Calls {
        self.catalog_before = None;
        self.has_new_slots = std::mem::take(&mut self.has_rolled_back) && self.has_new_slots;
        self.sync.set_catalog(&self.catalog);
        for (key, before) in std::mem::take(&mut self.touched) {
            let claims = before.iter().chain(self.claims.claim(&key));
            claims.for_each(|claim| self.sync.change((key.0, claim.id.clone())));
        }
        self.touched_zones.drain().for_each(|(key, _)| self.sync.change_zone(key));
        self.sync.first_calls((&self.claims, &self.zones))
    }

    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls {
        self.sync.on_replies(answers, (&self.claims, &self.zones))
    }

    fn confirm(&self, answer: Answer, affected: Affected) -> Answer {
        match affected {
            Affected::Nothing | Affected::Roads(_) => {}
            Affected::Everything if matches!(answer, Ok(Response::PutZones(()))) => self.sync.confirm_zones()?,
            Affected::Everything => self.sync.confirm_catalog()?,
            Affected::Objects(objects) => objects.iter().try_for_each(|object| self.sync.confirm(object))?,
        }
        answer
    }

    fn snapshot(&self) -> Vec<Bytes> {
        let claims = self.claims.claims().map(|(key, _)| self.entry(key));
        let claims = claims.chain(self.zones.all.keys().map(|key| self.zone_entry(key)));
        record::encode_snapshot([RegistryLogEntry::Catalog(Arc::clone(&self.catalog))].into_iter().chain(claims))
    }
}
