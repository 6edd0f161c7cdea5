//! IMA (Mouratidis et al., "Continuous Nearest Neighbor Monitoring in Road Networks"): the watches of one collection
//! in one direction, and how they follow all the changes of a tick together.
//!
//! Changed roads, moved origins and changed objects only mark the watches that their influence lists name. Each of
//! those is then brought up to date once, so the order of the changes does not matter.

use std::cell::OnceCell;

use nearway_map::{Direction, Millis, Timestamp};

use super::copies::Copier;
use super::gma;
use super::role::{Role, Site, WatchId};
use super::set::{PendingWork, Subscriber, WatchHeader, WatchSet, mark};
use super::tree::{ExpansionTree, TreeUpdater, VertexTimes};
use super::view::CollectionView;
use super::watch::{SearchOutcome, Watch};
use crate::fleet::Journal;
use crate::graph::{TripEnd, road_key};
use crate::index::{ArcChange, Index, Lnav, WeightChanges};
use crate::search;
use crate::search::{SearchInput, TopKScratch, VtreeSearch, shortlist};

/// The trees together may hold each vertex this often, or a million vertices if that is more.
const MAX_TREES_PER_VERTEX: usize = 192;
/// Trees of the whole shard get no more than this. They rule out no change, so only a user who names IMA gets one.
const MIN_ROOM: usize = 1 << 20;
/// A watch whose tree was too large is searched afresh this many times before it tries a tree again.
const TREELESS_SEARCHES: u8 = 64;

/// Scratch space that is reused from watch to watch.
#[derive(Debug)]
pub struct WatchScratch {
    tree_updater: TreeUpdater,
    sources: VertexTimes,
    top_k: TopKScratch,
    vtree: VtreeSearch,
    max_auto_tree: usize,
}

impl WatchScratch {
    pub fn new(index: &Index, max_auto_tree: usize) -> Self {
        let (tree_updater, vtree) = (TreeUpdater::new(index.flat.vertex_count()), VtreeSearch::new(&index.tree));
        Self { tree_updater, sources: VertexTimes::new(), top_k: TopKScratch::default(), vtree, max_auto_tree }
    }
}

/// What one update of a collection's watches writes to, apart from the watches.
pub struct UpdatePass<'a> {
    pub scratch: &'a mut WatchScratch,
    pub copier: Copier<'a>,
    /// Gets the subscribers whose results may have changed.
    pub notified: &'a mut Vec<Subscriber>,
}

impl WatchSet {
    /// Marks the watches that reach a changed arc within their radius, and those that stand on a changed road.
    pub fn on_weights_changed(&mut self, changes: &WeightChanges) {
        let Self { headers, marked, influence, .. } = self;
        for &ArcChange { tail, head, old, new } in &changes.arcs {
            for &(id, time) in influence.at(if self.direction == Direction::From { tail } else { head }) {
                if time + old.min(new) <= headers[id as usize].radius {
                    mark(headers, marked, id, PendingWork::UpdateTree);
                }
            }
        }
        let standing = changes.roads.iter().flat_map(|&road| influence.by_direct_key(road_key(road)));
        standing.for_each(|&id| mark(headers, marked, id, PendingWork::UpdateTree));
        self.has_new_weights = true;
    }

    fn mark_for_objects(&mut self, view: &CollectionView<'_>, journal: &Journal) {
        let Self { all, headers, marked, influence, .. } = self;
        let (index, end) = (view.index, TripEnd::of_object(self.direction));
        for &(slot, old) in journal.changes() {
            if let Some(old) = old {
                index.link_times(old, end, |vertex, rest| {
                    let rest = if self.has_new_weights { Millis::ZERO } else { rest };
                    for &(id, time) in influence.at(vertex) {
                        if time + rest <= headers[id as usize].radius {
                            mark(headers, marked, id, PendingWork::UpdateObjects);
                        }
                    }
                });
                index.graph.direct_keys(old, end, |key| {
                    influence
                        .by_direct_key(key)
                        .iter()
                        .for_each(|&id| mark(headers, marked, id, PendingWork::UpdateObjects));
                });
            }
            if !view.active.leaf_of(slot).is_some_and(|leaf| influence.reaches(leaf)) {
                continue;
            }
            let object = view.object(slot);
            let mut offer = |all: &mut [Option<Watch>], id: WatchId, time: Millis| {
                let time = time + object.delay();
                if time <= headers[id as usize].radius && headers[id as usize].work != PendingWork::UpdateTree {
                    mark(headers, marked, id, PendingWork::UpdateObjects);
                    all[id as usize].iter_mut().for_each(|watch| watch.incoming.push((slot, time)));
                }
            };
            index.link_times(object.position, end, |vertex, rest| {
                influence.at(vertex).iter().for_each(|&(id, time)| offer(all, id, time + rest));
            });
            index.graph.direct_keys(object.position, end, |key| {
                for &id in influence.by_direct_key(key) {
                    if let Some(origin) = all[id as usize].as_ref().and_then(Watch::origin) {
                        offer(all, id, search::direct(index, self.direction, origin, object.position));
                    }
                }
            });
        }
    }

    fn mark_for_time(&mut self, now: Timestamp) {
        if now >= self.valid_until {
            self.valid_until = Timestamp::NEVER;
            for (watch, id) in self.all.iter().zip(0..).filter_map(|(watch, id)| Some((watch.as_ref()?, id))) {
                match watch.valid_until {
                    until if until <= now => mark(&mut self.headers, &mut self.marked, id, PendingWork::UpdateTree),
                    until => self.valid_until = self.valid_until.min(until),
                }
            }
        }
    }

    /// Brings every watch that has a tree up to date. Returns the watches without one that need a search.
    pub fn advance(&mut self, view: &CollectionView<'_>, journal: &Journal, pass: &mut UpdatePass<'_>) -> Vec<WatchId> {
        let UpdatePass { scratch, copier, notified } = pass;
        self.mark_for_time(view.now);
        self.mark_for_objects(view, journal);
        let has_new_weights = std::mem::take(&mut self.has_new_weights);
        let changed_ids = OnceCell::new();
        for &id in self.treeless.iter().take_while(|_| has_new_weights || !journal.changes().is_empty()) {
            if has_new_weights
                || self.all[id as usize].as_ref().is_some_and(|it| it.is_concerned(view, copier, journal, &changed_ids))
            {
                mark(&mut self.headers, &mut self.marked, id, PendingWork::UpdateTree);
            }
        }
        self.version += u64::from(!self.marked.is_empty());
        let mut unsearched = Vec::new();
        while let Some(id) = self.marked.pop() {
            let WatchHeader { work, radius, .. } = self.headers[id as usize];
            self.headers[id as usize].work = PendingWork::None;
            let Some(watch) = self.all[id as usize].as_mut().filter(|_| work != PendingWork::None) else { continue };
            if watch.role.share().is_some_and(|share| share.site.vertex().is_none()) {
                watch.scan_road(view, copier);
                // The road's time may have changed, and with it those to its ends.
                let members =
                    watch.role.share().filter(|_| work == PendingWork::UpdateTree).map_or(&[][..], |it| &it.members);
                members.iter().for_each(|&(member, _)| mark(&mut self.headers, &mut self.marked, member, work));
                self.notify(id, Millis::ZERO, notified);
                continue;
            }
            if work == PendingWork::UpdateObjects && watch.treeless_for == 0 {
                let from = watch.update_objects(view, copier, radius);
                if !watch.needs_new_radius() {
                    self.notify(id, from, notified);
                    continue;
                }
            }
            match self.update_tree(view, scratch, copier, id) {
                true => self.notify(id, Millis::ZERO, notified),
                false => unsearched.push(id),
            }
        }
        unsearched
    }

    /// Updates a watch's expansion tree, or a member's shared watches. Returns false if it must do without a tree.
    fn update_tree(
        &mut self,
        view: &CollectionView<'_>,
        scratch: &mut WatchScratch,
        copier: &mut Copier<'_>,
        id: WatchId,
    ) -> bool {
        match self.get(id).treeless_for {
            0 => {}
            1 => self.treeless.retain(|&other| other != id),
            _ => {
                self.get_mut(id).treeless_for -= 1;
                return false;
            }
        }
        let (watch, index) = (self.get(id), view.index);
        if let Role::Member(_) = watch.role {
            let (sites, watch) = (self.sites_of(index, &watch.spec.start), self.get_mut(id));
            (watch.treeless_for, watch.valid_until, watch.candidates) = (0, Timestamp::NEVER, Vec::new());
            self.set_tree(index, id, VertexTimes::new(), &sites);
            return true;
        }
        let room =
            (MAX_TREES_PER_VERTEX * index.flat.vertex_count()).max(MIN_ROOM).saturating_sub(self.influence.size());
        // The method that a user names is that of the monitor's own shard.
        let is_forced = watch.is_forced() && watch.spec.start.seeds.is_empty();
        let max_vertices = (room + watch.tree.len()).min(if is_forced { usize::MAX } else { scratch.max_auto_tree });
        let may_span = is_forced && self.influence.size() - watch.tree.len() + index.flat.vertex_count() <= MIN_ROOM;
        if watch.spec.shortlist().is_some() || (!may_span && watch.would_span_the_shard(view)) {
            self.drop_tree(index, id);
            return false;
        }
        let mut best = watch.begin_search(view, &mut scratch.top_k);
        scratch.sources.clear();
        let site = watch.role.share().map(|share| share.site);
        scratch.sources.extend(site.and_then(Site::vertex).map(|vertex| (vertex, Millis::ZERO)));
        search::sources(index, self.direction, &watch.spec.start, |vertex, time| scratch.sources.push((vertex, time)));
        let is_end = |vertex| matches!(site, Some(Site::SequenceVertex(_))) && gma::is_intersection(index, vertex);
        let expanded =
            scratch.tree_updater.update_tree(view, &watch.tree, &scratch.sources, is_end, max_vertices, &mut best);
        let Some(ExpansionTree { tree, ends }) = expanded else {
            self.drop_tree(index, id);
            return false;
        };
        let outcome = SearchOutcome::from(best);
        self.headers[id as usize].radius = outcome.radius;
        self.get_mut(id).set_results(view, copier, outcome);
        self.get_mut(id).treeless_for = 0;
        let nodes: Vec<_> = ends.into_iter().map(|(vertex, time)| (Site::Intersection(vertex), time)).collect();
        self.set_tree(index, id, tree, &nodes);
        true
    }

    /// Has a watch do without a tree for a while. For a shared watch its members do so instead, which closes it.
    fn drop_tree(&mut self, index: &Index, id: WatchId) {
        if self.headers[id as usize].subscriber.is_some() {
            self.set_tree(index, id, VertexTimes::new(), &[]);
            self.get_mut(id).treeless_for = TREELESS_SEARCHES;
            self.treeless.push(id);
        }
        while let Some(&(member, _)) = self.all[id as usize].as_ref().and_then(|it| it.role.share()?.members.last()) {
            self.mark(member, PendingWork::UpdateTree);
            self.drop_tree(index, member);
        }
    }

    /// Searches afresh by V-Tree, for a watch without a tree. `lnav` must be repaired, unless it has a shortlist.
    pub fn search(&mut self, view: &CollectionView<'_>, lnav: &Lnav, pass: &mut UpdatePass<'_>, id: WatchId) {
        let UpdatePass { scratch, copier, notified } = pass;
        let Some(watch) = self.all[id as usize].as_ref().filter(|watch| watch.treeless_for > 0) else { return };
        let (start, mut best) = (&watch.spec.start, watch.begin_search(view, &mut scratch.top_k));
        let crossings = match watch.spec.shortlist() {
            Some(ids) => {
                shortlist::search(view.index, (self.direction, start, &[]), shortlist::slots(view.slab, ids), &mut best)
            }
            None => scratch.vtree.search(SearchInput::new(view.index, view.active, start), lnav, &mut best),
        };
        let (outcome, watch) = (SearchOutcome::from(best), self.get_mut(id));
        watch.set_results(view, copier, outcome);
        watch.crossings = crossings.into();
        self.notify(id, Millis::ZERO, notified);
    }

    /// Notifies the subscribers whose results can be affected by a change at time `from` or later.
    fn notify(&mut self, id: WatchId, from: Millis, notified: &mut Vec<Subscriber>) {
        self.valid_until = self.valid_until.min(self.get(id).valid_until);
        notify_subscribers(&self.all, &mut self.headers, id, from, notified);
    }
}

fn notify_subscribers(
    all: &[Option<Watch>],
    headers: &mut [WatchHeader],
    id: WatchId,
    from: Millis,
    notified: &mut Vec<Subscriber>,
) {
    let header = &mut headers[id as usize];
    match header.subscriber {
        Some(subscriber) if from <= header.last_time && !std::mem::replace(&mut header.is_notified, true) => {
            notified.push(subscriber)
        }
        Some(_) => {}
        None => {
            for &(member, offset) in all[id as usize].iter().flat_map(|it| it.role.share()).flat_map(|it| &it.members) {
                // From zero on, the borders may have changed too.
                let member_from = if from == Millis::ZERO { from } else { offset + from };
                notify_subscribers(all, headers, member, member_from, notified);
            }
        }
    }
}
