//! Keeps searches of one shard up to date, by IMA and GMA. It knows nothing of other shards, or of events.

mod copies;
mod gma;
mod ima;
mod influence;
mod ranker;
mod role;
mod set;
mod tree;
mod view;
mod watch;

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_map::{CollectionId, Direction};
use nearway_protocol::{MonitorMethod, RemoteMonitor, RemoteResult};

use self::copies::CurrentCopies;
pub use self::copies::{CopyId, ObjectCopies, Ranking};
use self::ima::{UpdatePass, WatchScratch};
use self::ranker::GroupRanker;
use self::role::{Role, WatchId};
pub use self::set::Subscriber;
use self::set::WatchSet;
use self::view::CollectionView;
use self::watch::Watch;
use super::context::ShardContext;
use crate::fleet::SearchTables;
use crate::index::{Index, WeightChanges};

/// Names a watch to its subscriber.
#[derive(Clone, Copy, Debug)]
pub struct WatchHandle(CollectionId, Direction, WatchId);

/// The watches of one collection.
#[derive(Debug)]
struct CollectionWatches {
    /// The revision of the collection's settings that the watches go by, and the generation of its fleet.
    version: (u64, u32),
    /// By direction.
    watches: [Option<WatchSet>; 2],
    current: CurrentCopies,
}

fn version_of(context: &ShardContext<'_>, id: CollectionId) -> Option<(u64, u32)> {
    Some((context.catalog.get(id)?.revision, context.fleets.get(&id)?.generation))
}

/// Holds all the watches of a shard, and keeps them up to date.
#[derive(Debug)]
pub struct Watcher {
    collections: BTreeMap<CollectionId, CollectionWatches>,
    scratch: WatchScratch,
    ranker: GroupRanker,
    pub copies: ObjectCopies,
}

impl Watcher {
    pub fn new(index: &Index, max_auto_tree: usize) -> Self {
        let (collections, ranker, copies) = Default::default();
        Self { collections, scratch: WatchScratch::new(index, max_auto_tree), ranker, copies }
    }

    fn watches(&self, WatchHandle(collection, direction, _): WatchHandle) -> Option<&WatchSet> {
        self.collections.get(&collection)?.watches[direction as usize].as_ref()
    }

    /// Drops everything if a collection with watches has other settings or slots now, or is gone. Returns whether it did.
    pub fn drop_if_outdated(&mut self, context: &ShardContext<'_>) -> bool {
        let is_current = |(&id, it): (&CollectionId, &CollectionWatches)| version_of(context, id) == Some(it.version);
        let is_outdated = !self.collections.iter().all(is_current);
        self.collections.retain(|_, _| !is_outdated);
        is_outdated
    }

    /// Opens a watch in the place of an `old` one. `None` if its collection is unknown. It runs at the next advance.
    pub fn open(
        &mut self,
        context: &mut ShardContext<'_>,
        old: Option<WatchHandle>,
        subscriber: Subscriber,
        spec: RemoteMonitor,
    ) -> Option<WatchHandle> {
        let (index, collection, direction) = (context.index, spec.query.collection.id, spec.query.direction);
        let same = old.filter(|old| (old.0, old.1) == (collection, direction));
        old.filter(|_| same.is_none()).into_iter().for_each(|old| self.close(context, old));
        let version = version_of(context, collection)?;
        context.fleets.get_mut(&collection)?.keep_journal(true);
        let new = || CollectionWatches { version, watches: [None, None], current: CurrentCopies::default() };
        let watches = &mut self.collections.entry(collection).or_insert_with(new).watches[direction as usize];
        let watches = watches.get_or_insert_with(|| WatchSet::new(index, direction));
        let role = watches.role_for(index, &spec, same.map(|handle| handle.2));
        let Some(WatchHandle(.., id)) = same else {
            let id = watches.open(index, Some(subscriber), Watch::new(spec, role));
            return Some(WatchHandle(collection, direction, id));
        };
        watches.amend(index, id, spec, role);
        same
    }

    pub fn close(&mut self, context: &ShardContext<'_>, WatchHandle(collection, direction, id): WatchHandle) {
        let watches = self.collections.get_mut(&collection).and_then(|it| it.watches[direction as usize].as_mut());
        watches.into_iter().for_each(|watches| watches.close(context.index, id));
    }

    pub fn on_weights_changed(&mut self, changes: &WeightChanges) {
        let all = self.collections.values_mut().flat_map(|watched| watched.watches.iter_mut().flatten());
        all.for_each(|watches| watches.on_weights_changed(changes));
    }

    /// Applies all changes since the last call, and adds the subscribers whose results may have changed to `notified`.
    pub fn advance(&mut self, context: &mut ShardContext<'_>, notified: &mut Vec<Subscriber>) {
        let ShardContext { index, catalog, fleets, now, .. } = context;
        self.collections.retain(|&id, CollectionWatches { watches, current, .. }| {
            let Some((collection, fleet)) = catalog.get(id).zip(fleets.get_mut(&id)) else { return true };
            let mut journal = fleet.take_journal();
            // An object without a copy is on no list, so it does not matter where it was.
            journal.keep_positions_of(|slot| current.has(slot));

            let copier = current.renew(&mut self.copies, fleet.objects().items().len(), &journal);
            let pass = &mut UpdatePass { scratch: &mut self.scratch, copier, notified };
            for watches in watches.iter_mut().flatten() {
                let (slab, SearchTables { active, lnav, .. }) = fleet.slab_with_tables(index, watches.direction);
                let view = &CollectionView { index, collection, slab, objects: slab.items(), active, now: *now };
                for id in watches.advance(view, &journal, pass) {
                    if watches.all[id as usize].as_ref().is_some_and(|watch| watch.spec.shortlist().is_none()) {
                        lnav.repair(&index.tree, active);
                    }
                    watches.search(view, lnav, pass, id);
                }
            }
            fleet.return_journal(journal);
            watches.iter_mut().for_each(|watches| _ = watches.take_if(|watches| watches.is_empty()));
            let is_watched = watches.iter().any(Option::is_some);
            fleet.keep_journal(is_watched);
            is_watched
        });
    }

    /// Gives a search's results, and returns whether they are complete: no border is nearer than the last of them.
    /// Nothing may have changed since the last advance.
    pub fn rank(&mut self, context: &ShardContext<'_>, handle: WatchHandle, ranking: &mut Ranking) -> bool {
        let WatchHandle(collection, direction, id) = handle;
        let watches = self.collections.get_mut(&collection).and_then(|it| it.watches[direction as usize].as_mut());
        let Some(watches) = watches else {
            ranking.clear();
            return true;
        };
        let watch = watches.get(id);
        let (k, bound) = (watch.spec.query.k, watch.spec.start.bound);
        let to_border = if watch.ends.is_empty() {
            watch.candidates[..k.min(watch.candidates.len())].clone_into(ranking);
            watch.time_to_border()
        } else {
            self.ranker.rank(context.index, &self.copies, watches, id, ranking)
        };
        let last_time = ranking.get(k - 1).map_or(bound, |&(time, _)| time);
        let header = &mut watches.headers[id as usize];
        (header.last_time, header.is_notified) = (last_time, false);
        to_border > last_time
    }

    pub fn remote_result(&self, handle: WatchHandle, ranking: &Ranking) -> RemoteResult {
        let crossings = self.watches(handle).map(|watches| match watches.get(handle.2) {
            watch if watch.ends.is_empty() => Arc::clone(&watch.crossings),
            _ => watches.crossings_of_member(handle.2).collect(),
        });
        RemoteResult { hits: self.copies.hits(ranking), crossings: crossings.unwrap_or_default() }
    }

    /// If a sweep is due, frees the copies that are neither `referenced` nor current. It must follow an advance.
    pub fn sweep(&mut self, referenced: impl Iterator<Item = CopyId>) {
        if self.copies.is_sweep_due() {
            self.copies.sweep(referenced.chain(self.collections.values().flat_map(|watched| watched.current.copies())));
        }
    }

    /// The method that keeps a watch; `Auto` for one that is searched afresh each time.
    pub fn method(&self, handle: WatchHandle) -> MonitorMethod {
        match self.watches(handle).map(|watches| watches.get(handle.2)) {
            Some(Watch { treeless_for: 0, role: Role::Member(_), .. }) => MonitorMethod::Gma,
            Some(Watch { treeless_for: 0, .. }) => MonitorMethod::Ima,
            _ => MonitorMethod::Auto,
        }
    }
}
