//! The `k` best objects that a search has seen so far, and the bound that they set for it.
//!
//! An object may be offered many times and in any order. It is filtered once and keeps its least time.

use nearway_map::dijkstra::{pack, unpack_key};
use nearway_map::minplus::{Block, Kernel};
use nearway_map::{Millis, Timestamp, prefetch};
use nearway_protocol::{Hit, Object};

use super::criteria::Criteria;
use crate::index::{ActiveObjects, Anchor, FlatGraph, NodeId, Objects};
use crate::slab::Slot;

/// The memory of a [`TopK`], which is reused from query to query.
#[derive(Debug, Default)]
pub struct TopKScratch {
    /// By slot: the least time offered, or zero once the filter has refused it.
    least: Vec<Millis>,
    touched: Vec<Slot>,
    /// Ordered by time, then id.
    ranking: Vec<(Millis, Slot)>,
    batch: Vec<u64>,
}

/// Collects the `k` nearest of the objects that a search offers.
pub struct TopK<'a> {
    seen: &'a mut TopKScratch,
    objects: &'a Objects,
    criteria: Criteria<'a>,
    k: usize,
    bound: Millis,
}

impl<'a> TopK<'a> {
    pub fn new(
        seen: &'a mut TopKScratch,
        objects: &'a Objects,
        criteria: Criteria<'a>,
        k: usize,
        bound: Millis,
    ) -> Self {
        seen.touched.drain(..).for_each(|slot| seen.least[slot as usize] = Millis::NEVER);
        seen.least.resize(seen.least.len().max(objects.len()), Millis::NEVER);
        seen.ranking.clear();
        Self { seen, objects, criteria, k: k.max(1), bound: bound.min(Millis::MAX) }
    }

    /// Nothing slower can enter the answer. A tie still can, by its id.
    #[inline]
    pub fn bound(&self) -> Millis {
        self.bound
    }

    pub fn k(&self) -> usize {
        self.k
    }

    pub fn objects(&self) -> &'a Objects {
        self.objects
    }

    #[inline]
    pub fn object(&self, slot: Slot) -> &'a Object {
        self.objects[slot as usize].as_ref().expect("the anchors are up to date, so every anchor has its object")
    }

    #[inline]
    pub fn offer(&mut self, slot: Slot, time: Millis) {
        if time <= self.bound && time < self.seen.least[slot as usize] {
            self.admit(slot, time);
        }
    }

    /// Offers one of several objects that come by time and then by id. Returns whether the next can still enter.
    #[inline]
    pub fn offer_in_order(&mut self, slot: Slot, time: Millis) -> bool {
        let loses_to = |&(_, last): &(Millis, Slot)| self.object(last).id < self.object(slot).id;
        let has_lost =
            time > self.bound || time == self.bound && self.seen.ranking.get(self.k - 1).is_some_and(loses_to);
        if !has_lost {
            self.offer(slot, time);
        }
        !has_lost
    }

    /// Offers the objects at one vertex. Returns whether more of them could still enter.
    #[inline]
    fn offer_anchors<'b>(&mut self, anchors: impl IntoIterator<Item = &'b Anchor>, at_vertex: Millis) -> bool {
        anchors.into_iter().all(|anchor| self.offer_in_order(anchor.slot, at_vertex + anchor.time))
    }

    /// Offers the objects of a leaf, given the label of each column.
    #[inline]
    pub fn offer_in_leaf(&mut self, active: &ActiveObjects, leaf: NodeId, label: impl Fn(u32) -> Millis) {
        let mut lost = None;
        for anchors in active.by_vertex(leaf) {
            let column = anchors[0].column;
            if lost != Some(column) && !self.offer_anchors(anchors, label(column)) {
                lost = Some(column);
            }
        }
    }

    /// Offers objects by their rows of times from some borders, given the labels of those.
    #[inline]
    pub fn offer_rows(&mut self, kernel: Kernel, labels: &[Block], (slots, rows): (&[Slot], &[Block])) {
        let (mut near, mut done, mut length) = (std::mem::take(&mut self.seen.batch), 0, 0);
        near.resize(slots.len(), 0);
        kernel.min_sums(labels, rows.chunks_exact(labels.len().max(1)), |time| {
            near[length] = pack(slots[done], time);
            (done, length) = (done + 1, length + usize::from(time <= self.bound));
        });
        near.truncate(length);
        near.iter().for_each(|&key| prefetch::<2, _>(&self.objects[unpack_key(key).0 as usize..]));
        if near.len() > self.k {
            near.sort_unstable();
        }
        near.drain(..).map(unpack_key).for_each(|(slot, time)| self.offer(slot, time));
        self.seen.batch = near;
    }

    /// Offers the objects at a vertex of the flat graph.
    #[inline]
    pub fn offer_at(&mut self, flat: &FlatGraph, active: &ActiveObjects, vertex: u32, time: Millis) {
        if active.is_active(vertex) {
            flat.leaf_columns(vertex)
                .iter()
                .for_each(|&(leaf, column)| _ = self.offer_anchors(active.at(leaf, column), time));
        }
    }

    fn admit(&mut self, slot: Slot, time: Millis) {
        let object = self.object(slot);
        if std::mem::replace(&mut self.seen.least[slot as usize], time).is_finite() {
            self.seen.ranking.retain(|&(_, ranked)| ranked != slot);
        } else {
            self.seen.touched.push(slot);
            if !self.criteria.accepts(object) {
                self.seen.least[slot as usize] = Millis::ZERO;
                return;
            }
        }
        let time = time + self.criteria.countdown(object);
        if time > self.bound {
            return;
        }
        let ahead =
            |&(ranked, other): &(Millis, Slot)| ranked < time || ranked == time && self.object(other).id < object.id;
        let rank = self.seen.ranking.partition_point(ahead);
        self.seen.ranking.insert(rank, (time, slot));
        self.seen.ranking.truncate(self.k);
        if let Some(&(last, _)) = self.seen.ranking.get(self.k - 1) {
            self.bound = last;
        }
    }

    pub fn ranking(&self) -> &[(Millis, Slot)] {
        &self.seen.ranking
    }

    /// Until when the clock changes nothing about any object that was seen.
    pub fn valid_until(&self) -> Timestamp {
        let changes = self.seen.touched.iter().map(|&slot| self.criteria.changes_at(self.object(slot)));
        changes.min().unwrap_or(Timestamp::NEVER)
    }

    pub fn hits(&self) -> Vec<Hit> {
        self.seen
            .ranking
            .iter()
            .map(|&(eta, slot)| Hit { eta, object: self.object(slot).as_of(self.criteria.waits_from) })
            .collect()
    }
}
