//! Long work runs on a fork of the shard: a second shard that shares the index and the objects as they were at one
//! moment. It can be sent to any thread, while the shard goes on answering short reads and taking writes and traffic.

use std::mem::take;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use nearway_map::CollectionId;
use nearway_protocol::{Method, ObjectChanges, Query, Request};
use rustc_hash::FxHashMap;

use super::{DirectoryState, Shard};
use crate::fleet::{Fleet, Purpose};
use crate::search::planner;

const MAX_SHORT_SEARCH_K: usize = 100;
const MAX_SHORT_MATRIX_PLACES: usize = 48;

/// A shard that answers for the moment of its making. Give it back to [`Shard::join`].
#[derive(Debug)]
pub struct Fork {
    shard: Box<Shard>,
    purpose: Purpose,
    has_lists: bool,
}

impl Deref for Fork {
    type Target = Shard;

    fn deref(&self) -> &Shard {
        &self.shard
    }
}

impl DerefMut for Fork {
    fn deref_mut(&mut self) -> &mut Shard {
        &mut self.shard
    }
}

fn query_of(request: &Request) -> Option<&Query> {
    match request {
        Request::Search(search) => Some(&search.query),
        Request::DetourSearch(detour) => Some(&detour.search.query),
        _ => None,
    }
}

/// Whether a search is short where its tables are prepared.
pub(super) fn may_be_short(query: &Query) -> bool {
    matches!(query.method, Method::Auto | Method::Vtree)
        && query.k <= MAX_SHORT_SEARCH_K
        && query.forecast.is_none()
        && !query.filter.as_ref().is_some_and(|filter| filter.is_costly())
}

impl Shard {
    /// Whether a read may take more than a fraction of a millisecond here.
    pub fn is_long(&self, request: &Request) -> bool {
        match request {
            Request::Search(search) => !self.is_short(&search.query),
            Request::RouteSearch(search) => search.departure.is_some(),
            Request::UnpackRoute(unpack) => unpack.departure.is_some(),
            Request::TimeMatrix(search) => search.sources.len() + search.destinations.len() > MAX_SHORT_MATRIX_PLACES,
            Request::LengthMatrix(_) | Request::TimeDestinations(_) => true,
            Request::DetourSearch(_) | Request::EntranceSearch(_) | Request::TimeVehicles(_) | Request::ReadRows(_) => {
                true
            }
            _ => false,
        }
    }

    fn is_short(&self, query: &Query) -> bool {
        let is_prepared = |fleet: &Fleet| {
            fleet.is_prepared(query.direction, planner::association_for(query, fleet.objects().items()))
        };
        may_be_short(query)
            && (query.shortlist().is_some() || self.fleets.get(&query.collection.id).is_none_or(is_prepared))
    }

    pub(super) fn has_fork(&self, purpose: Purpose) -> bool {
        self.missed_weights[purpose as usize].is_some()
    }

    /// Whether these changes would make the shard copy what it shares with a fork.
    pub fn would_copy(&self, ObjectChanges { puts, removals, .. }: &ObjectChanges) -> bool {
        let mut collections = puts.iter().map(|put| put.0).chain(removals.iter().map(|removal| removal.collection));
        (self.has_fork(Purpose::Searches) || self.has_fork(Purpose::Monitors))
            && collections.any(|id| self.fleets.get(&id).is_some_and(Fleet::is_shared))
    }

    /// A fork that can answer these reads. The one before it must have been joined.
    pub fn fork_for_searches<'a>(&mut self, requests: impl Iterator<Item = &'a Request>) -> Fork {
        let queries: Vec<&Query> = requests.filter_map(query_of).collect();
        let has_lists = queries.iter().any(|query| query.method == Method::Square);
        let mut fork = self.fork(Purpose::Searches, queries.iter().map(|it| it.collection.id).collect(), has_lists);
        fork.scratch = self.spare_scratch.take();
        fork
    }

    /// A fork that takes the monitors with it, and can answer these requests about them. It has the objects only if it
    /// `will_step` or sync. The one before it must have been joined.
    pub fn fork_for_monitors<'a>(&mut self, requests: impl Iterator<Item = &'a Request>, will_step: bool) -> Fork {
        let mut needs_objects = will_step;
        for request in requests {
            if let Request::SyncMonitors(sync) = request {
                self.monitored
                    .extend(sync.monitors.iter().filter_map(|(_, it)| Some(it.as_ref()?.query.collection.id)));
                needs_objects = true;
            }
        }
        let collections = self.monitored.iter().copied().filter(|_| needs_objects).collect();
        let mut fork = self.fork(Purpose::Monitors, collections, false);
        (fork.monitors, fork.new_monitors) = (self.monitors.take(), take(&mut self.new_monitors));
        fork
    }

    fn fork(&mut self, purpose: Purpose, collections: Vec<CollectionId>, has_lists: bool) -> Fork {
        self.missed_weights[purpose as usize] = Some(Vec::new());
        let mut fleets = FxHashMap::default();
        for id in collections {
            if let Some(fleet) = self.fleets.get_mut(&id) {
                fleets.entry(id).or_insert_with(|| fleet.fork(&self.index, purpose, has_lists));
            }
        }
        let directories =
            self.directories.each_ref().map(|it| DirectoryState { may_serve: it.may_serve, ..Default::default() });
        let shard = Self {
            catalog: Arc::clone(&self.catalog),
            fleets,
            directories,
            time_updates: self.time_updates.for_fork(),
            has_all_monitors: self.has_all_monitors,
            forecast: Arc::clone(&self.forecast),
            revision: self.revision,
            ..Self::with_index(self.id, Arc::clone(&self.index), self.times.clone())
        };
        Fork { shard: Box::new(shard), purpose, has_lists }
    }

    /// Takes back what a fork has borrowed or built, and brings that up to date.
    pub fn join(&mut self, Fork { shard: mut fork, purpose, has_lists }: Fork) {
        for changes in self.missed_weights[purpose as usize].take().unwrap_or_default() {
            fork.index = Arc::clone(&self.index);
            fork.on_weights_changed(&changes);
        }
        if !Arc::ptr_eq(&fork.forecast, &self.forecast) {
            fork.fleets.values_mut().for_each(Fleet::drop_cells);
        }
        for (id, forked) in fork.fleets {
            self.fleets.get_mut(&id).into_iter().zip([forked]).for_each(|(own, it)| own.join(it, purpose, has_lists));
        }
        match purpose {
            Purpose::Searches => self.spare_scratch = fork.scratch,
            Purpose::Monitors => {
                self.monitors = fork.monitors;
                self.new_monitors.splice(..0, fork.new_monitors);
                let has_monitors = self.has_monitors();
                self.monitored.retain(|&id| !self.catalog.has_dropped(id));
                // A journal is dropped at the step after its last monitor, which needs the objects.
                self.monitored.retain(|id| has_monitors || self.fleets.get(id).is_some_and(Fleet::has_journal));
            }
        }
    }
}
