//! `method=cells`: the tight and loose cells of one collection's places in one shard, as labels on vertices.
//!
//! A vertex knows its nearest places by lower bounds, and the least upper bound of the time to any. It lies in the
//! *loose cell* of each place whose lower bound is within that, since no other can ever be its nearest; and in a *tight
//! cell* if there is just one. Cells are built and repaired in steps, by the queries that want them.

mod cache;
mod labels;
mod search;

use std::sync::Arc;

use nearway_map::Millis;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

pub use self::cache::CellCache;
use self::labels::{Label, Labels};
pub use self::search::CellSearch;
use super::TimedRoads;
use super::bounds::BoundGraphs;
use crate::graph::{Link, TripEnd};
use crate::index::{ActiveObjects, Objects};
use crate::slab::Slot;

/// The number of places in the label of a vertex. A search for more places than that is steered badly to the last.
const LABELS_PER_VERTEX: usize = 16;
/// After more changes to places and arcs than this, and than a quarter of the places, the cells are built anew.
const FEW_CHANGES: usize = 64;

/// A vertex from which a place is reached, with the least and the greatest time from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct PlaceLink {
    vertex: u32,
    times: [Millis; 2],
}

type PlaceLinks = SmallVec<[PlaceLink; 2]>;

/// What cells are made from, and the steps that a query may spend on that.
#[derive(Clone, Copy)]
pub struct CellInputs<'a> {
    pub roads: TimedRoads<'a>,
    pub objects: &'a Objects,
    pub active: &'a ActiveObjects,
    pub steps: usize,
}

/// The tight and loose cells of one collection's places, for one set of bounds.
#[derive(Debug)]
pub struct Cells {
    /// The bounds that the labels are based on; `latest` takes their place at the next repair.
    bounds: Arc<BoundGraphs>,
    latest: Arc<BoundGraphs>,
    /// By slot.
    links: Vec<PlaceLinks>,
    lower: Labels<LABELS_PER_VERTEX>,
    upper: Labels<1>,
    /// By slot, found when a search first needs them. They may name places that have ceased to be neighbours.
    neighbours: Vec<Option<Box<[Slot]>>>,
    /// The slots that have changed, for the next repair.
    dirty: FxHashSet<Slot>,
}

impl Cells {
    fn new(CellInputs { roads, objects, .. }: CellInputs<'_>, bounds: &Arc<BoundGraphs>) -> Self {
        let vertices = roads.index.flat.vertex_count();
        Self {
            bounds: Arc::clone(bounds),
            latest: Arc::clone(bounds),
            links: Vec::new(),
            lower: Labels::new(vertices),
            upper: Labels::new(vertices),
            neighbours: Vec::new(),
            dirty: (0..objects.len() as Slot).collect(),
        }
    }

    /// Builds or repairs for about the steps allowed. `None` if the cells are not up to date by then.
    fn update(&mut self, inputs: CellInputs<'_>, latest: Arc<BoundGraphs>) -> Option<&mut Self> {
        let mut steps = inputs.steps;
        self.latest = latest;
        loop {
            let Self { bounds, lower, upper, .. } = self;
            if let Some(vertex) = upper.step(&bounds.upper).or_else(|| lower.step(&bounds.lower)) {
                self.forget_neighbours(vertex);
            } else {
                if self.dirty.is_empty() && Arc::ptr_eq(&self.bounds, &self.latest) {
                    return Some(self);
                }
                steps = steps.saturating_sub(self.begin_repair(inputs));
            }
            steps = steps.checked_sub(1)?;
        }
    }

    /// Withdraws the labels that the changes have made wrong. Returns the number of vertices that it has looked at.
    fn begin_repair(&mut self, inputs @ CellInputs { roads, objects, active, .. }: CellInputs<'_>) -> usize {
        let has_new_bounds = !Arc::ptr_eq(&self.bounds, &self.latest);
        let changes = self.dirty.len() + if has_new_bounds { self.bounds.differences(&self.latest) } else { 0 };
        // Withdrawing cannot be done in steps, and building can.
        if changes > FEW_CHANGES.max(objects.len() / 4) && (has_new_bounds || !self.links.is_empty()) {
            *self = Self::new(inputs, &self.latest);
            return 0;
        }
        let old = std::mem::replace(&mut self.bounds, Arc::clone(&self.latest));
        if has_new_bounds {
            self.lower.withdraw_changes(&old.lower, &self.bounds.lower);
            self.upper.withdraw_changes(&old.upper, &self.bounds.upper);
            self.dirty.extend(0..objects.len() as Slot);
        }
        self.links.resize(objects.len(), PlaceLinks::new());
        self.neighbours.resize(objects.len(), None);
        for slot in std::mem::take(&mut self.dirty) {
            let mut links = PlaceLinks::new();
            if let Some(object) = &objects[slot as usize] {
                let add = |vertex, link: Link| {
                    links.push(PlaceLink { vertex, times: roads.leg_bounds(link.leg, &self.bounds.window) })
                };
                roads.index.links(object.position, TripEnd::Destination, add);
            }
            if links != self.links[slot as usize] {
                self.lower.to_refill.extend(links.iter().map(|link| link.vertex));
                self.upper.to_refill.extend(links.iter().map(|link| link.vertex));
                let former = std::mem::replace(&mut self.links[slot as usize], links);
                for PlaceLink { vertex, times: [least, upper_bound] } in former {
                    self.lower.withdraw(&old.lower, vertex, Label { time: least, slot });
                    self.upper.withdraw(&old.upper, vertex, Label { time: upper_bound, slot });
                }
            }
        }
        let mut to_refill = [&mut self.lower.to_refill, &mut self.upper.to_refill].map(std::mem::take).concat();
        to_refill.sort_unstable();
        to_refill.dedup();
        for &vertex in &to_refill {
            self.lower.refill(&self.bounds.lower, vertex);
            self.upper.refill(&self.bounds.upper, vertex);
            for slot in active.at_vertex(&roads.index.flat, vertex).map(|anchor| anchor.slot) {
                for link in self.links[slot as usize].iter().filter(|link| link.vertex == vertex) {
                    self.lower.offer(vertex, Label { time: link.times[0], slot });
                    self.upper.offer(vertex, Label { time: link.times[1], slot });
                }
            }
            self.forget_neighbours(vertex);
        }
        to_refill.len()
    }

    /// Drops the cached neighbours of the places whose cells hold a changed vertex, or lead to it.
    fn forget_neighbours(&mut self, vertex: u32) {
        for vertex in self.bounds.lower.backward.row(vertex).iter().map(|arc| arc.head).chain([vertex]) {
            let known = self.lower.row(vertex).iter().take_while(|label| label.time.is_finite());
            known.for_each(|label| self.neighbours[label.slot as usize] = None);
        }
    }

    /// The least upper bound of the time to any place.
    #[inline]
    fn upper_bound(&self, vertex: u32) -> Millis {
        self.upper.row(vertex)[0].time.min(Millis::MAX)
    }

    /// The places in whose loose cells a vertex lies, as far as it knows.
    fn loose(&self, vertex: u32) -> impl Iterator<Item = Label> {
        let upper_bound = self.upper_bound(vertex);
        self.lower.row(vertex).iter().copied().take_while(move |label| label.time <= upper_bound)
    }

    /// The places that stand in a place's loose cell, or whose own cells share a vertex with it or lie one arc ahead.
    fn neighbours(&mut self, roads: TimedRoads<'_>, active: &ActiveObjects, slot: Slot) -> &[Slot] {
        if self.neighbours[slot as usize].is_none() {
            let mut stack: Vec<u32> = self.links[slot as usize].iter().map(|link| link.vertex).collect();
            let (mut cell, mut found) = (FxHashSet::default(), FxHashSet::default());
            while let Some(vertex) = stack.pop() {
                if self.loose(vertex).any(|label| label.slot == slot) && cell.insert(vertex) {
                    let ahead = self.bounds.lower.forward.row(vertex).iter().map(|arc| arc.head).chain([vertex]);
                    found.extend(ahead.flat_map(|vertex| self.loose(vertex)).map(|label| label.slot));
                    found.extend(active.at_vertex(&roads.index.flat, vertex).map(|anchor| anchor.slot));
                    stack.extend(self.bounds.lower.backward.row(vertex).iter().map(|arc| arc.head));
                }
            }
            self.neighbours[slot as usize] = Some(found.into_iter().collect());
        }
        self.neighbours[slot as usize].as_deref().unwrap_or_default()
    }
}
