//! A shard: the index of one region and the objects in it, as a state machine that answers each request at once.
//!
//! It serves searches only when every directory has admitted it and the traffic has come.

mod departures;
pub(crate) mod fleet;
mod live;

use std::sync::Arc;

use nearway_common::catalog::Catalog;
use nearway_common::location::Position;
use nearway_common::map::Map;
use nearway_common::message::{
    Address, Answer, Bulletin, Changes, Fault, Found, Goal, Method, Request, Response, Revision, Search, Update,
    Updated,
};
use nearway_common::units::{CollectionId, DirectoryId, Epoch, Scoped, ShardId, Timestamp};
use rustc_hash::{FxHashMap, FxHashSet};

use self::fleet::Fleet;
pub use self::live::Outcome;
use crate::index::Index;
use crate::monitor::Monitors;
use crate::owner::Feed;
use crate::search::expand::Expansion;
use crate::search::vtree::BestFirst;
use crate::search::{self, Best, Sightings, Wants, planner, route};

/// What the shard knows of one directory.
#[derive(Debug, Default)]
struct Source {
    feed: Feed,
    has_admitted: bool,
    /// While a full set comes in: the objects that were here before it, and have not been in it so far.
    unmentioned: FxHashSet<Scoped>,
}

#[derive(Debug)]
pub struct Shard {
    id: ShardId,
    index: Arc<Index>,
    catalog: Arc<Catalog>,
    fleets: FxHashMap<CollectionId, Fleet>,
    sources: [Source; DirectoryId::COUNT],
    from_live: Feed,
    /// The pieces of a bulletin whose last has yet to come.
    unfinished: Option<Bulletin>,
    has_traffic: bool,
    is_retiming: bool,
    /// `None` until a monitor comes.
    monitors: Option<Box<Monitors>>,
    revision: Revision,
    sightings: Sightings,
    best_first: BestFirst,
    expansion: Expansion,
}

impl Shard {
    /// Builds the shard's matrices.
    pub fn new(map: Arc<Map>, id: ShardId) -> Self {
        let index = Index::build(map, id);
        Self {
            id,
            catalog: Arc::default(),
            fleets: FxHashMap::default(),
            sources: Default::default(),
            from_live: Feed::default(),
            unfinished: None,
            has_traffic: false,
            is_retiming: false,
            monitors: None,
            revision: Revision::default(),
            sightings: Sightings::default(),
            best_first: BestFirst::new(&index.tree),
            expansion: Expansion::new(&index),
            index: Arc::new(index),
        }
    }

    /// A shard that stands alone, with no owners to wait for.
    pub fn alone(map: Arc<Map>, id: ShardId) -> Self {
        Self {
            sources: std::array::from_fn(|_| Source { has_admitted: true, ..Source::default() }),
            has_traffic: true,
            ..Self::new(map, id)
        }
    }

    pub fn id(&self) -> ShardId {
        self.id
    }

    /// Names this run of the shard, before it gets its first request.
    pub fn begin(&mut self, epoch: Epoch) {
        self.revision = Revision(epoch, 0);
    }

    pub fn answer(&mut self, now: Timestamp, request: Request) -> Answer {
        if !request.is_replication() || matches!(request, Request::Follow(_)) {
            self.check_ready()?;
        }
        match request {
            Request::Update(update) => self.update(update).map(Response::Update),
            Request::Bulletin(bulletin) => {
                let outcome = self.begin_bulletin(bulletin)?.run();
                Ok(Response::Bulletin(self.finish_bulletin(now, outcome)))
            }
            Request::Ping(_) => Ok(Response::Ping(())),
            Request::Follow(follow) => {
                let (monitors, mut ground) = self.monitors(now);
                monitors.follow(&mut ground, follow).map(Response::Follow)
            }
            Request::ReadEvents(read) => {
                self.check_collection(read.collection)?;
                let (monitors, ground) = self.monitors(now);
                Ok(Response::ReadEvents(monitors.events(&ground, &read)))
            }
            Request::Closures(closures) => self.closures(closures.segment).map(Response::Closures),
            Request::Search(search) => self.search(now, &search).map(Response::Search),
            Request::Reach(reach) => {
                self.check_own(reach.start.origin.into_iter().chain(reach.destination))?;
                Ok(Response::Reach(route::reach(&self.index, &reach)))
            }
            Request::Trace(trace) => {
                let destination = if let Goal::Destination(position) = trace.goal { Some(position) } else { None };
                self.check_own(trace.start.origin.into_iter().chain(destination))?;
                route::trace(&self.index, &trace).map(Response::Trace).ok_or(Fault::Overtaken)
            }
            Request::Inspect(_) => Ok(Response::Inspect(self.fleets.values().map(|fleet| fleet.objects().len()).sum())),
            _ => Err(Address::Shard(self.id).misaddressed()),
        }
    }

    fn check_ready(&self) -> Result<(), Fault> {
        let is_ready = self.has_traffic && self.sources.iter().all(|source| source.has_admitted);
        if is_ready { Ok(()) } else { Err(Address::Shard(self.id).not_yet("is loading its objects and its traffic")) }
    }

    /// Has every table follow the writes so far, which it would otherwise do at its next query.
    pub fn catch_up(&mut self) {
        self.fleets.values_mut().for_each(|fleet| fleet.catch_up(&self.index));
    }

    /// The number of vertices that `expand` has settled here so far.
    pub fn vertices_settled(&self) -> u64 {
        self.expansion.settled()
    }

    fn check_own(&self, mut positions: impl Iterator<Item = Position>) -> Result<(), Fault> {
        let own = positions.all(|position| self.index.graph.map().shard_of(position) == self.id);
        if own { Ok(()) } else { Err(Address::Shard(self.id).misaddressed()) }
    }

    fn update(&mut self, update: Update) -> Result<Updated, Fault> {
        let Update { directory, serial, opens, closes, admits, changes } = update;
        self.check_own(changes.puts.iter().map(|(_, object)| object.position))?;
        let source = &mut self.sources[directory.index()];
        source.feed.accept(serial, opens)?;
        source.has_admitted |= admits;
        if opens {
            let ids = self.fleets.iter().flat_map(|(&of, fleet)| fleet.objects().iter().map(move |it| (of, &it.id)));
            let own = ids.filter(|(_, id)| DirectoryId::of(id) == directory);
            source.unmentioned = own.map(|(collection, id)| (collection, id.clone())).collect();
        }
        if !source.unmentioned.is_empty() {
            changes.puts.iter().for_each(|(of, object)| _ = source.unmentioned.remove(&(*of, object.id.clone())));
        }
        let strays = if closes { std::mem::take(&mut source.unmentioned).into_iter().collect() } else { Vec::new() };
        Ok(Updated { revision: self.apply(changes), strays })
    }

    /// Every object that is put must lie in this shard.
    pub fn apply(&mut self, Changes { catalog, puts, removals }: Changes) -> Revision {
        if let Some(catalog) = catalog.filter(|catalog| catalog.revision > self.catalog.revision) {
            self.catalog = catalog;
            self.fleets.retain(|&id, _| self.catalog.get(id).is_some());
            self.catalog.collections.iter().for_each(|collection| _ = self.fleets.entry(collection.id).or_default());
        }
        for (collection, object) in puts {
            // A directory may not have heard yet that the collection is gone.
            if let Some(fleet) = self.fleets.get_mut(&collection) {
                fleet.put(object);
            }
        }
        for removal in removals {
            if let Some(fleet) = self.fleets.get_mut(&removal.collection)
                && let Some(object) = fleet.remove(&removal.id)
                && let Some((to, arrived)) = removal.moved_to
            {
                fleet.departures.record(object, to, arrived);
            }
        }
        self.fleets.values_mut().filter(|fleet| fleet.is_far_behind()).for_each(|fleet| fleet.catch_up(&self.index));
        self.revision.1 += 1;
        self.revision
    }

    fn search(&mut self, now: Timestamp, Search { query, start, seen }: &Search) -> Result<Found, Fault> {
        self.check_own(start.origin.into_iter())?;
        let collection = self.catalog.check(query.collection)?;
        start.origin.and(query.snap).map_or(Ok(()), |snap| self.check_open(snap))?;
        let (index, fleet) = (&*self.index, self.fleets.entry(collection.id).or_default());
        let mut guests = Vec::new();
        for object in fleet.departures.unseen(seen)? {
            if fleet.objects().get(&object.id).is_none() {
                guests.push(object.id.clone());
                fleet.put(object);
            }
        }
        let method = planner::choose(query.method, index.flat.vertex_count(), fleet.objects().len());
        let tables = fleet.settled(index, query.direction, method == Method::Vtree);
        let wants = Wants::new(query, collection, now);
        let best = &mut Best::new(&mut self.sightings, tables.objects, wants, query.k, start.bound);
        if let Some(origin) = start.origin {
            search::offer_direct(index, tables.active, origin, best);
        }
        let crossings = match tables.lnav {
            Some(lnav) => self.best_first.search(index, tables.active, lnav, start, best),
            None => self.expansion.search(index, tables.active, start, best),
        };
        let hits = best.hits();
        guests.iter().for_each(|id| _ = fleet.remove(id));
        Ok(Found { hits, crossings, revision: self.revision, method })
    }
}
