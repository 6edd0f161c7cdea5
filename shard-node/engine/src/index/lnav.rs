//! LNAV tables: for each border of each node, the time to the nearest object inside the node, by the node's roads.
//!
//! The time includes the last stretch to the object and its delay, and is a lower bound for any filter. A node with few
//! objects also has the times of each, so that no search need go down into it. A repair climbs from the leaves that
//! changed until nothing does.

use std::collections::BinaryHeap;
use std::sync::Arc;

use nearway_map::minplus::{Block, LANES, TableView, reset_row, times, times_mut};
use nearway_map::{Millis, prefetch};

use super::active::ActiveObjects;
use super::tree::{NodeId, ROOT, Tree};
use crate::slab::Slot;

/// Up to this many objects in a node, or one for every other border, each has its row there.
const FEW_OBJECTS: usize = 12;

/// What one node has beside its LNAV entries.
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
struct NodeTable {
    /// Some of the node's objects, all of which have rows in its children too.
    slots: Vec<Slot>,
    /// For each of them, by border.
    rows: Vec<Block>,
    /// For an inner node with many objects, by column: the least entry that a child has for that vertex.
    below: Box<[Block]>,
}

/// V-Tree's local nearest active vertex tables, for one collection in one direction.
#[derive(Clone, Debug)]
pub struct Lnav {
    /// By border, as [`super::Node::border_range`] lays them out.
    nearest: Vec<Block>,
    tables: Vec<NodeTable>,
    /// Children have higher numbers than their parents, and so come out first.
    stale: BinaryHeap<NodeId>,
    is_stale: Vec<bool>,
    /// Scratch: the new `nearest` and `below` of the node that is being repaired.
    new_nearest: Vec<Block>,
    new_below: Vec<Block>,
    /// Scratch: for each border, the least time that it had through a column whose entry has since risen.
    lost: Vec<Block>,
}

impl Lnav {
    pub fn new(tree: &Tree) -> Self {
        let (nodes, (stale, new_nearest, new_below, lost)) = (tree.ids().len(), Default::default());
        let (nearest, tables) = (vec![Block::NEVER; tree.border_blocks()], vec![NodeTable::default(); nodes]);
        Self { nearest, tables, stale, is_stale: vec![false; nodes], new_nearest, new_below, lost }
    }

    /// The entries of all borders. Those of the root are not kept up to date.
    #[inline]
    pub fn entries(&self) -> &[Block] {
        &self.nearest
    }

    /// Whether a node's objects get rows there.
    pub fn has_few(tree: &Tree, active: &ActiveObjects, id: NodeId) -> bool {
        active.count_in(id) as usize <= FEW_OBJECTS.max(tree.node(id).borders / 2)
    }

    /// A node's `count` objects and their rows, if it has so few.
    #[inline]
    pub fn objects(&self, id: NodeId, count: u32) -> Option<(&[Slot], &[Block])> {
        let NodeTable { slots, rows, .. } = &self.tables[id as usize];
        (slots.len() == count as usize).then_some((slots, rows))
    }

    #[inline]
    pub fn prefetch(&self, id: NodeId) {
        prefetch::<1, _>(&self.tables[id as usize..]);
    }

    pub fn mark_stale(&mut self, node: NodeId) {
        if !std::mem::replace(&mut self.is_stale[node as usize], true) {
            self.stale.push(node);
        }
    }

    /// Records that an object has moved or gone, which was in that leaf.
    pub fn remove(&mut self, tree: &Tree, leaf: NodeId, slot: Slot) {
        for id in tree.path_to_root(leaf).take(2) {
            let (node, table) = (tree.node(id), &self.tables[id as usize]);
            prefetch::<1, _>(&table.slots);
            prefetch::<6, _>(&table.rows);
            prefetch::<1, _>(&node.in_parent);
            prefetch::<1, _>(&self.nearest[node.border_range().start..]);
        }
        for id in tree.path_to_root(leaf) {
            let NodeTable { rows, slots, .. } = &mut self.tables[id as usize];
            let Some(place) = slots.iter().position(|&own| own == slot) else { return };
            slots.swap_remove(place);
            let (width, last) = (tree.node(id).border_blocks(), slots.len());
            rows.copy_within(last * width.., place * width);
            rows.truncate(last * width);
        }
    }

    /// Drops the entries of a node whose weights have changed, and the rows above that rest on them.
    pub fn forget(&mut self, tree: &Tree, id: NodeId) {
        self.tables[id as usize].below = Box::default();
        for id in tree.path_to_root(id) {
            self.tables[id as usize].slots.clear();
            self.tables[id as usize].rows.clear();
            self.mark_stale(id);
        }
    }

    pub fn is_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    /// Copies tables that are shared only if they are stale.
    #[inline]
    pub fn repair(self: &mut Arc<Self>, tree: &Tree, active: &ActiveObjects) {
        if self.is_stale() {
            Arc::make_mut(self).repair_stale(tree, active);
        }
    }

    fn repair_stale(&mut self, tree: &Tree, active: &ActiveObjects) {
        let (has_few, mut previous) = (|id| Self::has_few(tree, active, id), ROOT);
        while let Some(id) = self.stale.pop() {
            self.is_stale[id as usize] = false;
            let node = tree.node(id);
            reset_row(&mut self.new_nearest, node.border_blocks());
            let has_rows = has_few(id) && self.add_rows(tree, id, previous, active);
            let NodeTable { slots, rows, below } = &mut self.tables[id as usize];
            if !has_rows {
                slots.clear();
                rows.clear();
            }
            let Some(parent) = node.parent else { continue };
            if has_rows {
                *below = Box::default();
                let own = TableView { stride: node.border_blocks(), blocks: rows };
                tree.kernel.relax_rows(
                    &mut self.new_nearest,
                    own,
                    (0..slots.len() as u32).map(|it| (it, Millis::ZERO)),
                );
            } else if node.is_leaf() {
                let anchors = active.by_vertex(id).map(|anchors| (anchors[0].column, anchors[0].time));
                tree.kernel.relax_rows(&mut self.new_nearest, node.metric.view(active.direction().opposite()), anchors);
            } else {
                self.compute_inner(tree, id, active);
            }
            times_mut(&mut self.new_nearest)[node.borders..].fill(Millis::NEVER);
            let nearest = &mut self.nearest[node.border_range()];
            let has_changed = *nearest != *self.new_nearest;
            nearest.copy_from_slice(&self.new_nearest);
            if has_changed || has_few(parent) || !self.tables[parent as usize].slots.is_empty() {
                self.mark_stale(parent);
            }
            previous = id;
        }
    }

    /// Gives each object of a node its row, from its anchors or from its row in a child. Returns whether all have one.
    /// The `likely` child is looked at first.
    fn add_rows(&mut self, tree: &Tree, id: NodeId, likely: NodeId, active: &ActiveObjects) -> bool {
        let (node, count) = (tree.node(id), active.count_in(id) as usize);
        let (inwards, width) = (node.metric.view(active.direction().opposite()), node.border_blocks());
        let (above, later) = self.tables.split_at_mut(id as usize + 1);
        let NodeTable { slots, rows, .. } = &mut above[id as usize];
        let lacks_rows =
            |&child: &NodeId| later[(child - id - 1) as usize].slots.len() < active.count_in(child) as usize;
        if slots.len() + 1 < count && node.children.iter().any(lacks_rows) {
            return false;
        }
        let mut add = |slot: Slot, columns: &mut dyn FnMut(&mut [Block])| {
            if slots.len() < count && !slots.contains(&slot) {
                slots.push(slot);
                rows.resize(slots.len() * width, Block::NEVER);
                let row = &mut rows[(slots.len() - 1) * width..];
                columns(row);
                times_mut(row)[node.borders..].fill(Millis::NEVER);
            }
            slots.len() == count
        };
        if node.is_leaf() {
            let anchors = active.of_leaf(id);
            let own =
                |slot| anchors.clone().filter(move |it| it.slot == slot).filter_map(|it| Some((it.column()?, it.time)));
            return count == 0 || { anchors.clone() }
                .any(|it| add(it.slot, &mut |row| tree.kernel.relax_rows(row, inwards, own(it.slot))));
        }
        let likely = (tree.node(likely).parent == Some(id)).then_some(likely);
        let mut children = likely.into_iter().chain(node.children.iter().copied());
        count == 0
            || children.any(|child| {
                let (below, child) = (&later[(child - id - 1) as usize], tree.node(child));
                let table = TableView { stride: child.border_blocks(), blocks: &below.rows };
                let own = |place| child.in_parent.iter().copied().zip(times(table.row(place as u32)).iter().copied());
                let mut objects = below.slots.iter().enumerate().rev();
                objects.any(|(place, &slot)| add(slot, &mut |row| tree.kernel.relax_rows(row, inwards, own(place))))
            })
    }

    /// Reads only the rows of columns whose entry changed, and of borders that lost their nearest object.
    fn compute_inner(&mut self, tree: &Tree, id: NodeId, active: &ActiveObjects) {
        let Self { nearest: entries, tables, new_nearest: nearest, new_below: below, lost, .. } = self;
        let (node, old_below) = (tree.node(id), &mut tables[id as usize].below);
        reset_row(below, node.column_blocks());
        if old_below.is_empty() {
            *old_below = below[..].into();
        } else {
            nearest.copy_from_slice(&entries[node.border_range()]);
        }
        let least = times_mut(below);
        for (&column, &time) in node.children_columns.iter().zip(times(&entries[node.children_range()])) {
            least[usize::from(column)] = least[usize::from(column)].min(time);
        }
        reset_row(lost, node.border_blocks());
        let inwards = node.metric.view(active.direction().opposite());
        for (block, (old, new)) in old_below.iter().zip(&*below).enumerate().filter(|(_, (old, new))| old != new) {
            for ((&old, &new), column) in old.iter().zip(new.iter()).zip((LANES * block) as u32..) {
                if new < old {
                    tree.kernel.relax(nearest, inwards.row(column), new);
                } else if new > old {
                    tree.kernel.relax(lost, inwards.row(column), old);
                }
            }
        }
        for ((nearest, &lost), border) in times_mut(nearest).iter_mut().zip(times(lost)).zip(0..node.borders as u32) {
            if lost.is_finite() && lost == *nearest {
                *nearest = tree.kernel.min_sum(below, node.metric.view(active.direction()).row(border));
            }
        }
        old_below.copy_from_slice(below);
    }
}
