//! GMA: monitors that share the work of the intersections next to them.
//!
//! A grouped watch expands only along its own *sequence*, the roads between two intersections. Each intersection that
//! it comes to is an *active node*: a watch of its own, kept by IMA for all that use it. The answer is a merge of the
//! objects on the sequence with the nodes' lists. Only watches that want the same objects share a node.

use std::sync::Arc;

use nearway_common::location::Position;
use nearway_common::message::{Crossing, Object, Part, Start, Upkeep};
use nearway_common::units::{Direction, Millis};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::WatchId;
use super::ima::{Need, Watches};
use super::watch::{Watch, is_ahead};
use crate::graph::road_key;
use crate::index::Index;
use crate::slab::Slot;

/// `auto` groups a monitor that has this many others on its road. Fewer would not pay for the nodes at both ends.
const CROWD: usize = 3;

/// Equal for watches that want the same objects.
pub type Group = Arc<[u8]>;

#[derive(Debug)]
pub enum Role {
    Alone,
    Grouped(Group),
    /// Its members are listed with their times to it.
    Node {
        group: Group,
        vertex: u32,
        members: Vec<(WatchId, Millis)>,
    },
}

#[derive(Debug, Default)]
pub struct Groups {
    nodes: FxHashMap<(Group, u32), WatchId>,
    /// By slot: the last merge that took the object.
    taken: Vec<u32>,
    merges: u32,
}

impl Role {
    pub fn vertex(&self) -> Option<u32> {
        if let Self::Node { vertex, .. } = self { Some(*vertex) } else { None }
    }

    /// On a map of lanes and turns, a sequence is one road.
    pub fn stops_at(&self, index: &Index, vertex: u32) -> bool {
        matches!(self, Self::Grouped(_)) && (index.graph.map().is_edge_based() || is_intersection(index, vertex))
    }
}

fn is_intersection(index: &Index, vertex: u32) -> bool {
    let arcs = Direction::BOTH.into_iter().flat_map(|direction| index.flat.arcs(direction).row(vertex));
    let mut neighbours: SmallVec<[u32; 8]> = arcs.map(|arc| arc.head).collect();
    neighbours.sort_unstable();
    neighbours.dedup();
    neighbours.len() > 2
}

impl Watches {
    pub fn role_for(&self, index: &Index, part: &Part) -> Role {
        let (Some(origin), Upkeep::Auto | Upkeep::Gma) = (part.start.origin, part.method) else { return Role::Alone };
        let wants = |part: &Part| (part.query.filter.clone(), part.query.include_claimed, part.method);
        let has_crowd = || {
            let Position::Road(mark, _) = origin else { return false };
            let others = self.influence.meeting(road_key(index.graph.map().waypoint(mark.waypoint).road));
            others.iter().take(64).filter(|&&other| wants(&self.get(other).part) == wants(part)).count() >= CROWD
        };
        match part.method == Upkeep::Gma || has_crowd() {
            true => Role::Grouped(rmp_serde::to_vec(&wants(part)).unwrap_or_default().into()),
            false => Role::Alone,
        }
    }

    /// Has a watch use the active nodes at these vertices, and no others. A node that nobody uses is closed.
    pub fn join(&mut self, index: &Index, id: WatchId, ends: &[(u32, Millis)]) {
        let watch = self.get_mut(id);
        let old = std::mem::take(&mut watch.ends);
        for &(node, _) in &old {
            if let Role::Node { members, .. } = &mut self.get_mut(node).role
                && let Some(place) = members.iter().position(|&(member, _)| member == id)
            {
                members.swap_remove(place);
            }
        }
        for &(vertex, time) in ends {
            let joined = self.node_for(index, id, vertex).map(|node| (node, time));
            if let Some(Role::Node { members, .. }) = joined.map(|(node, _)| &mut self.get_mut(node).role) {
                members.push((id, time));
            }
            self.get_mut(id).ends.extend(joined);
        }
        for (node, _) in old {
            if let Role::Node { group, vertex, members } = &self.get(node).role
                && members.is_empty()
            {
                let key = (Arc::clone(group), *vertex);
                self.groups.nodes.remove(&key);
                self.close(index, node);
            }
        }
    }

    /// The node looks for as many objects, and as far, as any of its members has asked.
    fn node_for(&mut self, index: &Index, member: WatchId, vertex: u32) -> Option<WatchId> {
        let Watch { role: Role::Grouped(group), part, .. } = self.get(member) else { return None };
        let (key, k, bound) = ((Arc::clone(group), vertex), part.query.k, part.start.bound);
        let Some(&node) = self.groups.nodes.get(&key) else {
            let part = Part { start: Start { origin: None, seeds: Vec::new(), bound }, ..part.clone() };
            let role = Role::Node { group: Arc::clone(group), vertex, members: Vec::new() };
            let node = self.open(index, Watch::new(None, part, role));
            self.groups.nodes.insert(key, node);
            return Some(node);
        };
        let own = &mut self.get_mut(node).part;
        if own.query.k < k || own.start.bound < bound {
            (own.query.k, own.start.bound) = (own.query.k.max(k), own.start.bound.max(bound));
            self.mark(node, Need::Regrowth);
        }
        Some(node)
    }

    /// The `k` nearest of a watch's own objects and of its nodes'.
    pub fn merge(&mut self, objects: &[Option<Object>], id: WatchId, merged: &mut Vec<(Millis, Slot)>) {
        let Self { all, groups: Groups { taken, merges, .. }, .. } = self;
        let known = |id: WatchId| all[id as usize].as_ref().map_or(&[][..], |watch| &watch.known);
        let Some(watch) = &all[id as usize] else { return };
        let (k, bound) = (watch.part.query.k, watch.part.start.bound);
        merged.clear();
        if watch.ends.is_empty() {
            return merged.extend(watch.known.iter().take(k));
        }
        *merges = merges.checked_add(1).unwrap_or_else(|| {
            taken.clear();
            1
        });
        taken.resize(taken.len().max(objects.len()), 0);
        let lists = watch.ends.iter().copied().chain([(id, Millis::ZERO)]).map(|(id, offset)| (known(id), offset));
        let mut lists: SmallVec<[_; 4]> = lists.filter(|(list, _)| !list.is_empty()).collect();
        while merged.len() < k && !lists.is_empty() {
            let head = |(list, offset): (&[(Millis, Slot)], Millis)| (list[0].0 + offset, list[0].1);
            let (mut from, mut next) = (0, head(lists[0]));
            for (other, &list) in lists.iter().enumerate().skip(1) {
                if is_ahead(objects, head(list), next) {
                    (from, next) = (other, head(list));
                }
            }
            if next.0 > bound {
                return;
            }
            if std::mem::replace(&mut taken[next.1 as usize], *merges) != *merges {
                merged.push(next);
            }
            match &lists[from].0[1..] {
                [] => _ = lists.swap_remove(from),
                rest => lists[from].0 = rest,
            }
        }
    }

    /// The borders that a watch reaches, itself or through its nodes.
    pub fn crossings(&self, id: WatchId) -> Arc<[Crossing]> {
        let watch = self.get(id);
        let beyond = watch.ends.iter().flat_map(|&(node, offset)| {
            self.get(node).crossings.iter().map(move |&crossing| Crossing { time: crossing.time + offset, ..crossing })
        });
        match beyond.clone().next() {
            Some(_) => beyond.chain(watch.crossings.iter().copied()).collect(),
            None => Arc::clone(&watch.crossings),
        }
    }
}
