//! GMA: monitors that share all their work with others that stand near and want the same objects.
//!
//! A *sequence* is the roads between two intersections, and the intersections at its ends are *active nodes*, kept by
//! IMA. A member has no search of its own. Its answer is a merge of the objects on its sequence with the nodes' lists,
//! and each of those comes from a watch that all members there share.

use nearway_map::{Direction, Millis, Timestamp};
use nearway_protocol::{Crossing, MonitorMethod, RemoteMonitor, SearchStart};
use smallvec::{SmallVec, smallvec};

use super::copies::Copier;
use super::role::{GroupKey, Role, Site, WatchId};
use super::set::WatchSet;
use super::view::CollectionView;
use super::watch::Watch;
use crate::graph::{TripEnd, road_key};
use crate::index::Index;

/// `auto` groups a monitor that has this many others on its road. Fewer would not pay for the nodes at both ends.
const MIN_GROUP_PEERS: usize = 3;

/// Whether a vertex ends a sequence. On an edge-based map, each road is a sequence of its own.
pub fn is_intersection(index: &Index, vertex: u32) -> bool {
    let arcs = Direction::BOTH.into_iter().flat_map(|direction| index.flat.arcs(direction).row(vertex));
    let mut neighbours: SmallVec<[u32; 4]> = SmallVec::new();
    let is_third = |head: u32| {
        neighbours.extend((!neighbours.contains(&head)).then_some(head));
        neighbours.len() > 2
    };
    index.graph.map().is_edge_based() || arcs.map(|arc| arc.head).any(is_third)
}

impl WatchSet {
    pub fn role_for(&self, index: &Index, spec: &RemoteMonitor, itself: Option<WatchId>) -> Role {
        let (Some(origin), MonitorMethod::Auto | MonitorMethod::Gma) =
            (spec.start.origin.filter(|_| spec.shortlist().is_none()), spec.method)
        else {
            return Role::Alone;
        };
        let filter = spec.query.filter.as_ref().map(|filter| rmp_serde::to_vec(filter).unwrap_or_default().into());
        let is_forced = spec.method == MonitorMethod::Gma;
        let group = GroupKey { filter, include_claimed: spec.query.include_claimed, is_forced };
        let has_peers = || {
            let site @ Site::Road(road) = Site::of_origin(index, origin) else { return false };
            let share = self.shares.get(&(group.clone(), site)).and_then(|&id| self.get(id).role.share());
            let members = share.into_iter().flat_map(|share| &share.members).map(|&(member, _)| member);
            let is_like = |&other: &WatchId| {
                let Watch { role, spec: RemoteMonitor { query, method, .. }, .. } = self.get(other);
                matches!((role, method), (Role::Alone, MonitorMethod::Auto))
                    && (&query.filter, query.include_claimed) == (&spec.query.filter, group.include_claimed)
            };
            let loners = self.influence.by_direct_key(road_key(road)).iter().copied().take(64).filter(is_like);
            members.chain(loners).filter(|&other| Some(other) != itself).nth(MIN_GROUP_PEERS - 1).is_some()
        };
        if group.is_forced || has_peers() { Role::Member(group) } else { Role::Alone }
    }

    /// The sites that a member uses from there, its own road or junction first.
    pub fn sites_of(&self, index: &Index, start: &SearchStart) -> SmallVec<[(Site, Millis); 4]> {
        let Some(origin) = start.origin else { return SmallVec::new() };
        let mut sites: SmallVec<[_; 4]> = smallvec![(Site::of_origin(index, origin), Millis::ZERO)];
        index.link_times(origin, TripEnd::of_query(self.direction), |vertex, time| {
            let site =
                if is_intersection(index, vertex) { Site::Intersection(vertex) } else { Site::SequenceVertex(vertex) };
            match sites.iter_mut().find(|(other, _)| *other == site) {
                Some((_, least)) => *least = time.min(*least),
                None => sites.extend((time <= start.bound).then_some((site, time))),
            }
        });
        sites
    }

    /// A shared watch and the active nodes that it uses, each with the time to where its own times begin.
    pub fn sources(&self, id: WatchId) -> impl Iterator<Item = (&Watch, Millis)> {
        let watch = self.get(id);
        std::iter::once((watch, Millis::ZERO)).chain(watch.ends.iter().map(|&(node, time)| (self.get(node), time)))
    }

    pub fn crossings_of_member(&self, id: WatchId) -> impl Iterator<Item = Crossing> {
        let through = |&(end, time): &(WatchId, Millis)| self.sources(end).map(move |(it, rest)| (it, time + rest));
        self.get(id).ends.iter().flat_map(through).flat_map(|(watch, offset)| {
            watch.crossings.iter().map(move |&crossing| Crossing { time: crossing.time + offset, ..crossing })
        })
    }
}

impl Watch {
    /// For the shared watch of a road or a junction: reads which objects are there.
    pub fn scan_road(&mut self, view: &CollectionView<'_>, copier: &mut Copier<'_>) {
        let Some((origin, share)) = self.spec.start.origin.zip(self.role.share_mut()) else { return };
        let (criteria, index) = (view.criteria(&self.spec.query), view.index);
        share.road_objects.clear();
        self.incoming.clear();
        self.valid_until = Timestamp::NEVER;
        index.graph.direct_keys(origin, TripEnd::of_query(view.active.direction()), |key| {
            for slot in view.active.by_direct_key(index.leaf_of(origin), key) {
                let object = view.object(slot);
                self.valid_until = self.valid_until.min(criteria.changes_at(object));
                if criteria.accepts(object) {
                    let wait = object.delay() + criteria.countdown(object);
                    share.road_objects.push((object.position, wait, copier.copy(slot, object)));
                }
            }
        });
    }
}
