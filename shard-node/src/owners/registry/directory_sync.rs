//! Replicates the catalog, the holds and the zones to the directories of every network, and tracks what has not reached the shards
//! yet. That is resent in every round, and no request that depends on it is acknowledged.

use std::sync::Arc;

use nearway_map::{DirectoryId, NetworkId, ScopedId};
use nearway_protocol::{Address, Answer, Call, Catalog, ChunkBudget, ClaimUpdate, Code, Fault, Request, Zone};
use rustc_hash::FxHashSet;

use super::table::ClaimTable;
use super::zones::ZoneTable;
use crate::owners::links::Links;
use crate::owners::state_machine::Calls;

/// All directories get theirs at once.
const ZONE_BYTES_PER_CHUNK: usize = 512 << 10;

#[derive(Debug, Default)]
struct Pending {
    /// The objects whose holds some shard may not know.
    holds_pending: FxHashSet<ScopedId>,
    /// The revision of the catalog that the directory has passed to every shard.
    shards_revision: u64,
    /// The zones that it may not know as they are.
    zones: FxHashSet<ScopedId>,
    /// Whether what follows from the zones may not be stored yet, or may not have reached the shards.
    is_following_zones: bool,
    /// While an update goes in chunks: whether it is a full set, and the zones that are left.
    unsent: Option<(bool, ZoneChanges)>,
}

type ZoneChanges = Vec<(ScopedId, Option<Zone>)>;
type Tables<'a> = (&'a ClaimTable, &'a ZoneTable);

#[derive(Debug)]
pub struct DirectorySync {
    pub links: Links,
    /// By [`Address::index`].
    directories: Vec<(Address, Pending)>,
    catalog: Arc<Catalog>,
    /// For each network, the catalog with only its own collections. So directories and shards know no other network.
    by_network: Vec<Arc<Catalog>>,
}

impl DirectorySync {
    pub fn new(networks: usize) -> Self {
        let of_network = |network| DirectoryId::all().map(move |id| Address::DirectoryIn(NetworkId::at(network), id));
        let all = || (0..networks).flat_map(of_network);
        let (directories, by_network) = (all().map(|it| (it, Pending::default())).collect(), Vec::new());
        Self { links: Links::to(all()), directories, catalog: Arc::default(), by_network }
    }

    /// Call it before the holds that depend on this catalog.
    pub fn set_catalog(&mut self, catalog: &Arc<Catalog>) {
        if Arc::ptr_eq(&self.catalog, catalog) {
            return;
        }
        if catalog.collections.iter().any(|new| self.catalog.get(new.id).is_some_and(|old| old.network != new.network))
        {
            self.links.resend_all();
        }
        let own = |&slot| catalog.collections.iter().filter(move |it| it.network == slot).cloned().collect();
        let Catalog { revision, next_id, .. } = **catalog;
        let part = |slot| Arc::new(Catalog { revision, next_id, collections: own(slot), ..Catalog::default() });
        (self.by_network, self.catalog) = (catalog.served.iter().map(part).collect(), Arc::clone(catalog));
    }

    /// `None` if the object's collection is gone, or its network is not served.
    fn directory_of(&self, (collection, id): &ScopedId) -> Option<Address> {
        Some(Address::DirectoryIn(self.catalog.network_of(self.catalog.get(*collection)?)?, DirectoryId::of(id)))
    }

    pub fn change(&mut self, object: ScopedId) {
        if let Some(directory) = self.directory_of(&object) {
            self.directories[directory.index()].1.holds_pending.insert(object);
        }
    }

    pub fn change_zone(&mut self, zone: ScopedId) {
        let Some(Address::DirectoryIn(network, _)) = self.directory_of(&zone) else { return };
        for (_, pending) in &mut self.directories[network.index() * DirectoryId::COUNT..][..DirectoryId::COUNT] {
            pending.zones.insert(zone.clone());
            pending.is_following_zones = true;
        }
    }

    fn due(&self) -> impl Iterator<Item = Address> {
        let is_due = |it: &Pending| {
            it.is_following_zones || !it.holds_pending.is_empty() || it.shards_revision < self.catalog.revision
        };
        self.directories.iter().filter(move |(_, pending)| is_due(pending)).map(|&(address, _)| address)
    }

    pub fn has_pending(&self) -> bool {
        self.due().next().is_some()
    }

    pub fn first_calls(&mut self, tables: Tables<'_>) -> Calls {
        let due: Vec<_> = self.due().filter(|&to| self.links.is_in_sync(to)).collect();
        let mut calls: Calls = due.into_iter().map(|to| self.first_chunk(to, false, tables)).collect();
        calls.extend(self.full_sets(tables));
        calls
    }

    pub fn on_replies(&mut self, answers: Vec<(Address, Answer)>, tables: Tables<'_>) -> Calls {
        let mut calls = Calls::new();
        for (address, answer) in answers {
            let (pending, answer) = (&mut self.directories[address.index()].1, answer.and_then(ClaimUpdate::unwrap));
            let unsent = pending.unsent.take().filter(|_| answer.is_ok());
            if let (Ok(ack), None) = (&answer, &unsent) {
                let is_following_zones =
                    ack.has_failed_zones || (pending.is_following_zones && !ack.pending_holds.is_empty());
                let (holds_pending, shards_revision) =
                    (ack.pending_holds.iter().cloned().collect(), ack.shards_revision);
                *pending = Pending { holds_pending, shards_revision, is_following_zones, ..Pending::default() };
            }
            self.links.record_reply(address, answer.map(|ack| ack.epoch));
            calls.extend(unsent.map(|unsent| self.chunk(address, false, unsent, tables.0)));
        }
        calls.extend(self.full_sets(tables));
        calls
    }

    fn full_sets(&mut self, tables: Tables<'_>) -> Calls {
        self.links.take_needing_full_set().into_iter().map(|to| self.first_chunk(to, true, tables)).collect()
    }

    fn first_chunk(&mut self, to: Address, is_full_set: bool, (claims, zones): Tables<'_>) -> (Address, Request) {
        let change = |key: &ScopedId| (key.clone(), zones.all.get(key).cloned());
        let collections = self.by_network[to.index() / DirectoryId::COUNT].collections.iter();
        let changes = match is_full_set {
            true => collections.flat_map(|collection| zones.keys_of(collection.id)).map(change).collect(),
            false => self.directories[to.index()].1.zones.iter().map(change).collect(),
        };
        self.chunk(to, is_full_set, (is_full_set, changes), claims)
    }

    fn chunk(
        &mut self,
        to: Address,
        begins_full_set: bool,
        (is_full_set, mut rest): (bool, ZoneChanges),
        claims: &ClaimTable,
    ) -> (Address, Request) {
        let zones = { ChunkBudget(ZONE_BYTES_PER_CHUNK) }
            .take(&mut rest, |(_, zone)| zone.as_ref().map_or(0, |it| it.geometry.bytes()));
        let (holds_pending, has_more) = (&self.directories[to.index()].1.holds_pending, !rest.is_empty());
        let is_also_due = |object: &&ScopedId| self.directory_of(object) == Some(to) && !holds_pending.contains(object);
        let objects = holds_pending.iter().chain(claims.held().take_while(|_| is_full_set).filter(is_also_due));
        let holds =
            objects.take_while(|_| !has_more).map(|object| (object.clone(), claims.hold(object).cloned())).collect();
        self.directories[to.index()].1.unsent = has_more.then_some((is_full_set, rest));
        let catalog = Arc::clone(&self.by_network[to.index() / DirectoryId::COUNT]);
        let (epoch, sequence) = (self.links.epoch_of(to), self.links.next_seq(to));
        (to, ClaimUpdate { epoch, sequence, catalog, begins_full_set, holds, zones, has_more }.into())
    }

    pub fn confirm(&self, object: &ScopedId) -> Result<(), Fault> {
        if self.directory_of(object).is_some_and(|it| self.directories[it.index()].1.holds_pending.contains(object)) {
            let cause = format!("the claim on {:?} is stored, but its directory or shard is away", object.1);
            return Err(Code::ShardUnavailable.because(cause).into());
        }
        Ok(())
    }

    pub fn confirm_zones(&self) -> Result<(), Fault> {
        if self.directories.iter().any(|(_, pending)| pending.is_following_zones) {
            return Err(Code::ShardUnavailable
                .because("the zones are stored, but a directory or shard is away")
                .into());
        }
        Ok(())
    }

    pub fn confirm_catalog(&self) -> Result<(), Fault> {
        if self.directories.iter().any(|(_, pending)| pending.shards_revision < self.catalog.revision) {
            return Err(Code::ShardUnavailable
                .because("the settings are stored, but a directory or shard is away")
                .into());
        }
        Ok(())
    }
}
