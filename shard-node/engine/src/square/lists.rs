//! The lists of one collection in one direction, and their updates. They hold objects whatever their props and claims,
//! so only a move changes them.
//!
//! A delete touches just the tables that have the object. An insert goes down the hierarchy, and passes by each region
//! whose borders are further from the object than any list inside reaches.

use nearway_map::Millis;
use nearway_map::minplus::{Block, PendingLabels, times};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::table::ListTable;
use crate::index::{ActiveObjects, GroupId, Index, NodeId, Objects, ROOT};
use crate::search::UpwardSearch;
use crate::slab::Slot;

/// With more dirty slots than this, or than four for each fill so far, dropping the lists is quicker than updating.
const MAX_DIRTY: usize = 1024;

/// SQUARE's kNN lists: the nearest objects of each listed border. They take no memory until one is filled.
#[derive(Debug, Default)]
pub struct KnnLists {
    /// By border group.
    tables: Vec<ListTable>,
    /// By node: the greatest radius of a list inside it.
    max_radius: Vec<Millis>,
    /// The border groups whose tables have each object.
    groups_of: FxHashMap<Slot, SmallVec<[u32; 4]>>,
    dirty: FxHashSet<Slot>,
    fills: usize,
}

/// An object that is being inserted into the lists.
struct Insertion<'a> {
    slot: Slot,
    delay: Millis,
    upward: &'a UpwardSearch,
}

impl KnnLists {
    /// Records that the object in a slot came, moved or went.
    #[inline]
    pub fn mark_dirty(&mut self, slot: Slot) {
        if self.fills > 0 && self.dirty.insert(slot) && self.dirty.len() > MAX_DIRTY.min(4 * self.fills) {
            *self = Self::default();
        }
    }

    /// Updates the lists for the dirty slots. `active` must be up to date.
    pub fn update(&mut self, index: &Index, active: &ActiveObjects, objects: &Objects) {
        if self.tables.is_empty() {
            self.tables = index.groups.all().iter().map(|group| ListTable::new(group.columns.len())).collect();
            self.max_radius = vec![Millis::ZERO; index.tree.ids().len()];
        }
        if self.dirty.is_empty() {
            return;
        }
        let mut dirty = std::mem::take(&mut self.dirty);
        for slot in &dirty {
            self.groups_of.remove(slot).iter().flatten().for_each(|&group| self.tables[group as usize].remove(*slot));
        }
        for slot in dirty.drain().filter(|&slot| active.leaf_of(slot).is_some()) {
            let Some(object) = &objects[slot as usize] else { continue };
            let (direction, limit) = (active.direction().opposite(), self.max_radius[ROOT as usize]);
            let upward = &UpwardSearch::from_position(index, direction, object.position, limit);
            let (insertion, labels) = (&Insertion { slot, delay: object.delay(), upward }, upward.top());
            for group in index.groups.of_shard().chain(index.groups.of_leaf(ROOT)) {
                let columns = index.groups.all()[group].columns.clone();
                self.insert(index, group, insertion, times(labels)[columns].iter().copied());
            }
            self.descend(index, ROOT, labels, insertion);
        }
        self.dirty = dirty;
    }

    /// `labels` are the object's times at the node's columns, by all of the shard's roads.
    fn descend(&mut self, index: &Index, id: NodeId, labels: &[Block], insertion: &Insertion<'_>) {
        for &child in &index.tree.node(id).children {
            let (node, max_radius) = (index.tree.node(child), self.max_radius[child as usize]);
            let at_borders = node.in_parent.iter().map(|&column| times(labels)[column as usize]);
            let is_outside = insertion.upward.labels(child).is_none();
            if max_radius == Millis::ZERO || is_outside && at_borders.clone().all(|time| time >= max_radius) {
                continue;
            }
            if let Some(group) = index.groups.of_leaf(child) {
                self.insert(index, group, insertion, at_borders);
                continue;
            }
            let (mut pending, near) =
                (PendingLabels::default(), (0..).zip(at_borders).filter(|&(_, time)| time < max_radius));
            pending.extend(near);
            let labels = insertion.upward.labels_from_above(&index.tree, child, &mut pending);
            self.descend(index, child, &labels, insertion);
        }
    }

    fn insert(
        &mut self,
        index: &Index,
        group: GroupId,
        insertion: &Insertion<'_>,
        times: impl Iterator<Item = Millis>,
    ) {
        let table = &mut self.tables[group];
        if table.insert(insertion.slot, times.map(|time| time + insertion.delay)) {
            self.groups_of.entry(insertion.slot).or_default().push(group as u32);
            if table.is_overgrown() {
                let groups_of = &mut self.groups_of;
                table.trim(|slot| _ = groups_of.entry(slot).and_modify(|all| all.retain(|own| *own != group as u32)));
                self.update_max_radii(index, group);
            }
        }
    }

    pub(super) fn table(&self, group: GroupId) -> &ListTable {
        &self.tables[group]
    }

    /// See [`ListTable::fill`].
    pub fn fill(&mut self, index: &Index, group: GroupId, border: usize, depth: usize, nearest: &[(Millis, Slot)]) {
        self.tables[group]
            .fill(border, depth, nearest, |slot| self.groups_of.entry(slot).or_default().push(group as u32));
        self.fills += 1;
        self.update_max_radii(index, group);
    }

    fn update_max_radii(&mut self, index: &Index, changed: GroupId) {
        for id in index.tree.path_to_root(index.groups.all()[changed].node) {
            let own = index.groups.of_shard().filter(|_| id == ROOT).chain(index.groups.of_leaf(id));
            let below = index.tree.node(id).children.iter().map(|&child| self.max_radius[child as usize]);
            self.max_radius[id as usize] =
                own.map(|group| self.tables[group].max_radius()).chain(below).fold(Millis::ZERO, Millis::max);
        }
    }
}
