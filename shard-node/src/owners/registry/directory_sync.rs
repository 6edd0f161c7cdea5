//! Replicates the catalog and the holds to the directories of every network, and tracks what has not reached the shards
//! yet. That is resent in every round, and no request that depends on it is acknowledged.

use std::sync::Arc;

use nearway_map::{DirectoryId, NetworkId, ScopedId};
use nearway_protocol::{Address, Answer, Call, Catalog, ClaimUpdate, Code, Fault, Request};
use rustc_hash::FxHashSet;

use super::table::ClaimTable;
use crate::owners::links::Links;
use crate::owners::state_machine::Calls;

#[derive(Debug, Default)]
struct Pending {
    /// The objects whose holds some shard may not know.
    holds_pending: FxHashSet<ScopedId>,
    /// The revision of the catalog that the directory has passed to every shard.
    shards_revision: u64,
}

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

    fn due(&self) -> impl Iterator<Item = Address> {
        let is_due = |it: &Pending| !it.holds_pending.is_empty() || it.shards_revision < self.catalog.revision;
        self.directories.iter().filter(move |(_, pending)| is_due(pending)).map(|&(address, _)| address)
    }

    pub fn has_pending(&self) -> bool {
        self.due().next().is_some()
    }

    pub fn first_calls(&mut self, claims: &ClaimTable) -> Calls {
        let due: Vec<_> = self.due().filter(|&to| self.links.is_in_sync(to)).collect();
        let mut calls: Calls = due.into_iter().map(|to| self.update_for(to, false, claims)).collect();
        calls.extend(self.full_sets(claims));
        calls
    }

    pub fn on_replies(&mut self, answers: Vec<(Address, Answer)>, claims: &ClaimTable) -> Calls {
        for (address, answer) in answers {
            let epoch = answer.and_then(ClaimUpdate::unwrap).map(|ack| {
                let holds_pending = ack.pending_holds.into_iter().collect();
                self.directories[address.index()].1 = Pending { holds_pending, shards_revision: ack.shards_revision };
                ack.epoch
            });
            self.links.record_reply(address, epoch);
        }
        self.full_sets(claims)
    }

    fn full_sets(&mut self, claims: &ClaimTable) -> Calls {
        self.links.take_needing_full_set().into_iter().map(|to| self.update_for(to, true, claims)).collect()
    }

    fn update_for(&mut self, to: Address, complete: bool, claims: &ClaimTable) -> (Address, Request) {
        let holds_pending = &self.directories[to.index()].1.holds_pending;
        let is_also_due = |object: &&ScopedId| self.directory_of(object) == Some(to) && !holds_pending.contains(object);
        let objects = holds_pending.iter().chain(claims.held().take_while(|_| complete).filter(is_also_due));
        let holds = objects.map(|object| (object.clone(), claims.hold(object).cloned())).collect();
        let catalog = Arc::clone(&self.by_network[to.index() / DirectoryId::COUNT]);
        let (epoch, sequence) = (self.links.epoch_of(to), self.links.next_seq(to));
        (to, ClaimUpdate { epoch, sequence, catalog, begins_full_set: complete, holds }.into())
    }

    pub fn confirm(&self, object: &ScopedId) -> Result<(), Fault> {
        if self.directory_of(object).is_some_and(|it| self.directories[it.index()].1.holds_pending.contains(object)) {
            let cause = format!("the claim on {:?} is stored, but its directory or shard is away", object.1);
            return Err(Code::ShardUnavailable.because(cause).into());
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
