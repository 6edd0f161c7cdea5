//! A shard: the index of one region and the objects in it, as a state machine that answers each request at once.
//!
//! It serves searches only when every directory has admitted it, and all that gives its roads their times has come.
//! Profiles that do not count for now delay only searches for a departure time.

mod fork;
mod job;
mod monitors;
mod queries;
mod times;

use std::sync::Arc;

use nearway_map::{CollectionId, DirectoryId, Epoch, Map, Position, ScopedId, ShardId, Timestamp};
use nearway_protocol::{
    Address, Answer, Catalog, Collection, CollectionRevision, Fault, MonitorUpdate, ObjectChanges, ObjectUpdate,
    ObjectUpdateAck, Request, Response, Revision, SeqChecker,
};
use rustc_hash::{FxHashMap, FxHashSet};

pub use self::fork::Fork;
use self::job::SearchScratch;
pub use self::queries::Scratch;
pub use self::times::PreparedTimes;
use self::times::TimeUpdates;
use crate::chunks::ChunkReceiver;
use crate::fleet::Fleet;
use crate::forecast::ForecastTables;
use crate::index::{Index, WeightChanges};
use crate::monitor::Monitors;
use crate::times::Times;

/// What the shard knows of one directory.
#[derive(Debug, Default)]
struct DirectoryState {
    checker: SeqChecker,
    may_serve: bool,
    /// While a full set comes in: the objects that were here before it, and have not been in it so far.
    unconfirmed: FxHashSet<ScopedId>,
    /// The revisions of the catalog with which its last full set began, and the last that it has allowed to serve.
    full_set_revisions: [u64; 2],
}

/// One region's index, objects and monitors.
#[derive(Debug)]
pub struct Shard {
    id: ShardId,
    index: Arc<Index>,
    /// The newest that a directory has sent.
    received_catalog: Arc<Catalog>,
    /// The same, with each collection once more whose objects have all come by their current positions too.
    catalog: Arc<Catalog>,
    fleets: FxHashMap<CollectionId, Fleet>,
    directories: [DirectoryState; DirectoryId::COUNT],
    times: Times,
    time_updates: TimeUpdates,
    weight_version: u64,
    forecast: Arc<ForecastTables>,
    monitor_updates: ChunkReceiver<MonitorUpdate>,
    has_all_monitors: bool,
    /// The updates that the monitors have yet to take.
    new_monitors: Vec<MonitorUpdate>,
    /// `None` until a monitor comes, and while a fork has them.
    monitors: Option<Box<Monitors>>,
    /// At least the collections that have monitors here.
    monitored: FxHashSet<CollectionId>,
    revision: Revision,
    scratch: Option<Box<SearchScratch>>,
    /// For forks.
    spare_scratch: Option<Box<SearchScratch>>,
    /// By a fork's purpose, while it exists: the changes of traffic that it has missed.
    missed_weights: [Option<Vec<Arc<WeightChanges>>>; 2],
}

impl Shard {
    /// Builds the shard's matrices.
    pub fn new(map: Arc<Map>, id: ShardId) -> Self {
        let times = Times::new(&map, id);
        Self::with_index(id, Arc::new(Index::build(map, id)), times)
    }

    fn with_index(id: ShardId, index: Arc<Index>, times: Times) -> Self {
        Self {
            id,
            index,
            received_catalog: Arc::default(),
            catalog: Arc::default(),
            fleets: FxHashMap::default(),
            directories: Default::default(),
            times,
            time_updates: TimeUpdates::default(),
            weight_version: 0,
            forecast: Arc::default(),
            monitor_updates: ChunkReceiver::default(),
            has_all_monitors: false,
            new_monitors: Vec::new(),
            monitors: None,
            monitored: FxHashSet::default(),
            revision: Revision::default(),
            scratch: None,
            spare_scratch: None,
            missed_weights: [None, None],
        }
    }

    /// A shard that serves at once, with no owners to wait for.
    pub fn alone(map: Arc<Map>, id: ShardId) -> Self {
        let directories = std::array::from_fn(|_| DirectoryState {
            may_serve: true,
            full_set_revisions: [u64::MAX; 2],
            ..DirectoryState::default()
        });
        Self { directories, time_updates: TimeUpdates::all_received(), has_all_monitors: true, ..Self::new(map, id) }
    }

    pub fn id(&self) -> ShardId {
        self.id
    }

    /// Sets the epoch of this run of the shard. To be called before the first request.
    pub fn begin(&mut self, epoch: Epoch) {
        self.revision = Revision(epoch, 0);
    }

    pub fn answer(&mut self, now: Timestamp, request: Request) -> Answer {
        if !request.is_replication() || matches!(request, Request::SyncMonitors(_)) {
            self.check_ready()?;
        }
        match request {
            Request::ObjectUpdate(update) => self.update(update).map(Response::ObjectUpdate),
            Request::WeightUpdate(_) | Request::ProfileUpdate(_) | Request::LearnedUpdate(_) => {
                let prepared = self.begin_time_update(now, request)?.run();
                Ok(self.finish_time_update(prepared))
            }
            Request::MonitorUpdate(chunk) => self.update_monitors(chunk).map(Response::MonitorUpdate),
            Request::Ping(_) => Ok(Response::Ping(())),
            Request::SyncMonitors(request) => {
                let (monitors, mut context) = self.monitors(now);
                monitors.sync(&mut context, request).map(Response::SyncMonitors)
            }
            Request::ReadEvents(read) => {
                self.check_monitors_of(read.collection)?;
                let (monitors, context) = self.monitors(now);
                Ok(Response::ReadEvents(monitors.local.events(&context, &monitors.watcher, &read)))
            }
            Request::ReadClosures(closures) => self.closures(&closures).map(Response::ReadClosures),
            Request::ReadTimes(read) => self.times_of(&read).map(Response::ReadTimes),
            Request::ReadRows(read) => Ok(Response::ReadRows(self.listed_rows(&read))),
            Request::Search(search) => self.search(now, &search, None).map(Response::Search),
            Request::DetourSearch(it) => self.search(now, &it.search, Some(&it.spec)).map(Response::DetourSearch),
            Request::RouteSearch(search) => self.route_search(&search).map(Response::RouteSearch),
            Request::UnpackRoute(request) => self.unpack_route(&request).map(Response::UnpackRoute),
            Request::TimeVehicles(request) => self.time_vehicles(&request).map(Response::TimeVehicles),
            Request::TimeDestinations(request) => self.time_destinations(&request).map(Response::TimeDestinations),
            Request::TimeMatrix(search) => self.matrix_part(&search).map(Response::TimeMatrix),
            Request::LengthMatrix(search) => self.matrix_part(&search).map(Response::LengthMatrix),
            Request::EntranceSearch(search) => self.entrance_search(&search).map(Response::EntranceSearch),
            Request::GetRevision(feel) => {
                let changes = self.fleets.get(&feel.collection).map_or(0, |fleet| fleet.changes);
                let (epoch, weight_version) = (self.revision.0, self.weight_version);
                Ok(Response::GetRevision(CollectionRevision { epoch, weight_version, changes }))
            }
            Request::CheckReady(_) => {
                self.check_profiles()?;
                let originals = self.fleets.iter().filter(|(id, _)| id.original() == **id);
                Ok(Response::CheckReady(originals.map(|(_, fleet)| fleet.objects().len()).sum()))
            }
            _ => Err(Address::Shard(self.id).misaddressed()),
        }
    }

    fn check_ready(&self) -> Result<(), Fault> {
        let is_ready = self.time_updates.has_times_of_now() && self.directories.iter().all(|state| state.may_serve);
        if is_ready { Ok(()) } else { Err(Address::Shard(self.id).not_yet("is loading its objects and its times")) }
    }

    /// Updates the anchors and LNAV for the writes so far, which would otherwise wait for the next query.
    pub fn catch_up(&mut self) {
        self.fleets.values_mut().for_each(|fleet| fleet.catch_up(&self.index, true));
    }

    /// The number of vertices that `expand` has settled here so far.
    pub fn vertices_settled(&self) -> u64 {
        self.scratch.as_ref().map_or(0, |scratch| scratch.expansion.settled)
    }

    /// The number of queries so far that began in a tight cell, which told their nearest place.
    pub fn tight_starts(&self) -> u64 {
        self.scratch.as_ref().map_or(0, |scratch| scratch.cells.tight_starts)
    }

    fn check_in_shard(&self, mut positions: impl Iterator<Item = Position>) -> Result<(), Fault> {
        let own = positions.all(|position| self.index.graph.map().shard_of(position) == self.id);
        if own { Ok(()) } else { Err(Address::Shard(self.id).misaddressed()) }
    }

    fn update(&mut self, update: ObjectUpdate) -> Result<ObjectUpdateAck, Fault> {
        let ObjectUpdate { directory, sequence, begins_full_set, ends_full_set, may_serve, changes } = update;
        self.check_in_shard(changes.puts.iter().map(|(_, object)| object.position))?;
        let state = &mut self.directories[directory.index()];
        state.checker.accept(sequence, begins_full_set)?;
        state.may_serve |= may_serve;
        if begins_full_set {
            state.full_set_revisions[0] = changes.catalog.as_ref().map_or(0, |catalog| catalog.revision);
            let ids = self.fleets.iter().flat_map(|(&of, fleet)| fleet.objects().iter().map(move |it| (of, &it.id)));
            let own = ids.filter(|(_, id)| DirectoryId::of(id) == directory);
            state.unconfirmed = own.map(|(collection, id)| (collection, id.clone())).collect();
        }
        if !state.unconfirmed.is_empty() {
            changes.puts.iter().for_each(|(of, object)| _ = state.unconfirmed.remove(&(*of, object.id.clone())));
        }
        let stale_copies = ends_full_set.then(|| Vec::from_iter(std::mem::take(&mut state.unconfirmed)));
        // Not at the end of the set: that lacks the objects which are on their way to another shard.
        if may_serve {
            state.full_set_revisions[1] = state.full_set_revisions[0];
            self.follow_catalog();
        }
        Ok(ObjectUpdateAck { revision: self.apply(changes), stale_copies: stale_copies.unwrap_or_default() })
    }

    fn follow_catalog(&mut self) {
        let whole_since = self.directories.iter().map(|state| state.full_set_revisions[1]).min();
        let (received, mut catalog) = (&self.received_catalog, Catalog::clone(&self.received_catalog));
        self.fleets.retain(|&id, _| received.get(id.original()).is_some());
        for collection in &received.collections {
            self.fleets.entry(collection.id).or_default();
            if let Some(since) = collection.current_positions_since {
                let id = collection.id.by_current_position();
                self.fleets.entry(id).or_default();
                catalog
                    .collections
                    .extend((Some(since) <= whole_since).then(|| Collection { id, ..collection.clone() }));
            }
        }
        self.catalog = catalog.into();
    }

    /// Every object that is put must lie in this shard.
    pub fn apply(&mut self, ObjectChanges { catalog, puts, removals }: ObjectChanges) -> Revision {
        if let Some(catalog) = catalog.filter(|catalog| catalog.revision > self.catalog.revision) {
            self.received_catalog = catalog;
            self.follow_catalog();
        }
        for (collection, object) in puts {
            // A directory may not have heard yet that the collection is gone.
            if let Some(fleet) = self.fleets.get_mut(&collection) {
                fleet.put(object);
            }
        }
        let has_removals = !removals.is_empty();
        for removal in removals {
            if let Some(fleet) = self.fleets.get_mut(&removal.collection)
                && let Some(object) = fleet.remove(&removal.id)
                && let Some((to, arrived)) = removal.moved_to
            {
                Arc::make_mut(&mut fleet.moved_out).record(object, to, arrived);
            }
        }
        if has_removals {
            self.fleets.values_mut().for_each(Fleet::compact_if_sparse);
        }
        let behind = self.fleets.values_mut().filter(|fleet| fleet.is_far_behind());
        behind.for_each(|fleet| fleet.catch_up(&self.index, false));
        self.revision.1 += 1;
        self.revision
    }
}
