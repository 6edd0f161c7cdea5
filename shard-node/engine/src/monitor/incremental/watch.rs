//! A watch: one continuous kNN search in one shard.
//!
//! It knows every wanted object up to its *radius*, which lies a few objects beyond the `k`-th. So most objects that
//! come and go change only its list, and its tree has to grow only when the spare ones are used up.

use std::cell::OnceCell;
use std::sync::Arc;

use nearway_map::{Millis, Name, Position, Timestamp};
use nearway_protocol::{Crossing, MonitorMethod, RemoteMonitor};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::copies::{Copier, CopyId, Ranking};
use super::role::{Role, WatchId};
use super::tree::VertexTimes;
use super::view::CollectionView;
use crate::fleet::Journal;
use crate::search::{SearchInput, TopK, TopKScratch};
use crate::slab::Slot;

/// The tree of a whole shard is cheap up to this size.
const MIN_SPANNED_VERTICES: usize = 256;

/// A search with its expansion tree and its present results.
#[derive(Debug)]
pub struct Watch {
    pub spec: RemoteMonitor,
    pub role: Role,
    pub tree: VertexTimes,
    /// Above zero if the tree would be too large: the number of fresh searches until a tree is tried again.
    pub treeless_for: u8,
    /// Every wanted object within the radius, ordered by time and then by id.
    pub candidates: Ranking,
    /// The id that ends the ties at the radius; `None` if the radius is the bound.
    last_id: Option<Name>,
    pub crossings: Arc<[Crossing]>,
    /// When a claim or an object that it has seen may run out.
    pub valid_until: Timestamp,
    /// Objects that have changed, with their times, since the last update.
    pub incoming: SmallVec<[(Slot, Millis); 4]>,
    /// The shared watches that it uses, with their times.
    pub ends: SmallVec<[(WatchId, Millis); 3]>,
}

impl Watch {
    pub fn new(spec: RemoteMonitor, role: Role) -> Self {
        let (tree, candidates, crossings, incoming, ends) = Default::default();
        let valid_until = Timestamp::NEVER;
        Self { spec, role, tree, treeless_for: 0, candidates, last_id: None, crossings, valid_until, incoming, ends }
    }

    /// The position at which objects are matched by direct keys. A member leaves that to the watch of its road.
    pub fn origin(&self) -> Option<Position> {
        self.spec.start.origin.filter(|_| !matches!(self.role, Role::Member(_)))
    }

    pub fn time_to_border(&self) -> Millis {
        self.crossings.iter().map(|crossing| crossing.time).min().unwrap_or(Millis::NEVER)
    }

    pub fn is_forced(&self) -> bool {
        self.spec.method != MonitorMethod::Auto
    }

    /// The number of objects that it looks for: `k` and some spare ones.
    fn target_count(&self) -> usize {
        let k = self.spec.query.k;
        k + 3 + k / 8
    }

    /// Whether neither objects nor a bound would stop its expansion, so that a tree could rule out no change.
    pub fn would_span_the_shard(&self, view: &CollectionView<'_>) -> bool {
        let criteria = view.criteria(&self.spec.query);
        let mut wanted = view.objects.iter().flatten().filter(|object| criteria.accepts(object));
        self.spec.start.bound >= Millis::MAX
            && view.index.flat.vertex_count() > MIN_SPANNED_VERTICES
            && wanted.nth(self.target_count() - 1).is_none()
    }

    /// For a watch without a tree: whether an object that it has, or one that it wants, is among the changed ones.
    /// The watches with shortlists share one set of `changed_ids`, so that none reads all the changes.
    pub fn is_concerned<'a>(
        &self,
        view: &CollectionView<'a>,
        copier: &Copier<'_>,
        journal: &Journal,
        changed_ids: &OnceCell<FxHashSet<&'a Name>>,
    ) -> bool {
        let mut changed = journal.changes().iter().filter_map(|&(slot, _)| view.objects[slot as usize].as_ref());
        let filter = self.spec.query.filter.as_deref();
        self.candidates.iter().any(|&(_, copy)| copier.copies.is_outdated(copy))
            || match self.spec.shortlist() {
                Some(ids) => {
                    let changed = changed_ids.get_or_init(|| changed.map(|object| &object.id).collect());
                    ids.iter().any(|id| changed.contains(id))
                }
                None => changed.any(|object| filter.is_none_or(|filter| filter.accepts(object))),
            }
    }

    /// Starts a search, with the objects that are reached without passing a vertex.
    pub fn begin_search<'a>(&'a self, view: &CollectionView<'a>, top_k: &'a mut TopKScratch) -> TopK<'a> {
        let RemoteMonitor { query, start, .. } = &self.spec;
        let mut best = TopK::new(top_k, view.objects, view.criteria(query), self.target_count(), start.bound);
        SearchInput::new(view.index, view.active, start).offer_direct(&mut best);
        best
    }

    /// Takes the outcome of a search.
    pub fn set_results(&mut self, view: &CollectionView<'_>, copier: &mut Copier<'_>, outcome: SearchOutcome) {
        let SearchOutcome { mut candidates, valid_until, .. } = outcome;
        self.last_id = candidates.get(self.target_count() - 1).map(|&(_, slot)| view.object(slot).id.clone());
        candidates.iter_mut().for_each(|(_, slot)| *slot = copier.copy(*slot, view.object(*slot)));
        (self.candidates, self.valid_until) = (candidates, valid_until);
        self.incoming.clear();
    }

    /// Drops the objects that have changed, and enters those that are now within the radius. Returns the least time
    /// at which the list has changed.
    pub fn update_objects(&mut self, view: &CollectionView<'_>, copier: &mut Copier<'_>, radius: Millis) -> Millis {
        let mut from = Millis::NEVER;
        self.candidates.retain(|&(time, copy)| {
            let goes = copier.copies.is_outdated(copy);
            from = if goes { from.min(time) } else { from };
            !goes
        });
        self.incoming.sort_unstable();
        self.incoming.dedup_by_key(|&mut (slot, _)| slot);
        let criteria = view.criteria(&self.spec.query);
        for (slot, time) in self.incoming.drain(..) {
            let object = view.object(slot);
            self.valid_until = self.valid_until.min(criteria.changes_at(object));
            let time = time + criteria.countdown(object);
            let wins_tie = || self.last_id.as_ref().is_none_or(|last| object.id <= *last);
            let is_within = || time < radius || (time == radius && wins_tie());
            if criteria.accepts(object) && is_within() {
                let sooner = self.candidates.partition_point(|other| other.0 < time);
                let is_ahead = |other: &&(Millis, CopyId)| other.0 == time && *copier.copies.id(other.1) < object.id;
                let ties = self.candidates[sooner..].iter().take_while(is_ahead).count();
                self.candidates.insert(sooner + ties, (time, copier.copy(slot, object)));
                from = from.min(time);
            }
        }
        from
    }

    /// Whether the radius is too near to hold `k` objects, or much further than it need be.
    pub fn needs_new_radius(&self) -> bool {
        (self.candidates.len() < self.spec.query.k && self.last_id.is_some())
            || self.candidates.len() > 2 * self.target_count()
    }
}

/// What a watch keeps of a finished search.
pub struct SearchOutcome {
    pub radius: Millis,
    candidates: Vec<(Millis, Slot)>,
    valid_until: Timestamp,
}

impl From<TopK<'_>> for SearchOutcome {
    fn from(best: TopK<'_>) -> Self {
        Self { radius: best.bound(), candidates: best.ranking().to_vec(), valid_until: best.valid_until() }
    }
}
