//! `method=square`: a search that ends at the borders of hot regions, and takes the objects beyond from their lists.
//!
//! The answer is complete once the `k`-th result is nearer than every list's radius, counted from the query. A list that
//! falls short of that is filled again, or deeper. If that cannot help, the search goes on without it.

mod exits;
mod lists;
mod table;

use std::sync::Arc;

use nearway_map::Millis;
use nearway_map::dijkstra::Dijkstra;
use nearway_map::minplus::{Block, PendingLabels, reset_row, times, times_mut};
use nearway_protocol::{Crossing, SearchStart};

use self::exits::ExitTimes;
pub use self::lists::KnnLists;
use crate::index::{BorderGroups, GroupId, Index, Lnav, NodeId, ROOT};
use crate::search::{Criteria, RoadSearch, SearchInput, TopK, TopKScratch, VtreeSearch, origin_columns};

/// The greatest number of objects in one list.
const MAX_DEPTH: usize = 320;

/// The length of list that serves a query for `k` among `objects`, with some to spare. `None` if that is too long.
pub fn depth_for(k: usize, objects: usize) -> Option<usize> {
    Some((k + k / 2 + 3).min(objects + 1)).filter(|&depth| depth <= MAX_DEPTH)
}

/// SQUARE's search, with scratch space that is reused from query to query.
#[derive(Debug, Default)]
pub struct SquareSearch {
    exits: ExitTimes,
    /// The query's times at the columns of its leaf.
    in_leaf: Vec<Block>,
    /// The query's times at the shard's borders.
    at_borders: Vec<Block>,
    /// The same for just the seeds that no faster way within the shard leads to.
    at_seeds: Vec<Block>,
    seeds: PendingLabels,
}

/// Reads the lists of one collection for a query, and fills those that are too short.
pub struct ListReader<'a> {
    pub input: SearchInput<'a>,
    pub lnav: &'a mut Arc<Lnav>,
    /// The lists must be up to date.
    pub lists: &'a mut KnnLists,
    pub scratch: (&'a mut VtreeSearch, &'a mut TopKScratch),
    /// Whether a list may be filled to that depth.
    pub may_fill: &'a mut dyn FnMut(usize) -> bool,
}

impl ListReader<'_> {
    /// Offers what a border group's lists have, given the query's times at its borders.
    fn offer(&self, group: GroupId, labels: &[Block], best: &mut TopK<'_>) {
        for (slot, row) in self.lists.table(group).rows() {
            best.offer(slot, self.input.index.tree.kernel.min_sum(labels, row));
        }
    }

    /// Extends a group's lists beyond the `k`-th result, and offers what that adds. Returns whether it succeeded.
    fn complete(&mut self, group: GroupId, labels: &[Block], best: &mut TopK<'_>) -> bool {
        loop {
            let table = self.lists.table(group);
            let horizon = self.input.index.tree.kernel.min_sum(labels, table.radii());
            if best.bound() < horizon {
                return true;
            }
            let mut horizons = times(labels).iter().zip(times(table.radii())).map(|(&time, &radius)| time + radius);
            let border = horizons.position(|own| own == horizon).unwrap_or_default();
            let depth = depth_for(best.k(), self.input.active.count()).map(|depth| depth.max(table.next_depth(border)));
            match depth.filter(|&depth| depth <= MAX_DEPTH && (self.may_fill)(depth)) {
                Some(depth) => self.fill(group, border, depth, (best, times(labels)[border])),
                None => return false,
            }
        }
    }

    fn fill(&mut self, id: GroupId, border: usize, depth: usize, (best, at_border): (&mut TopK<'_>, Millis)) {
        let (SearchInput { index, active, .. }, (vtree, top_k)) = (self.input, &mut self.scratch);
        let group = &index.groups.all()[id];
        self.lnav.repair(&index.tree, active);
        let nearest = &mut TopK::new(top_k, best.objects(), Criteria::ALL, depth + 1, Millis::MAX);
        vtree.search_from(self.input, self.lnav, group.node, (group.columns.start + border) as u32, nearest);
        nearest.ranking().iter().for_each(|&(time, slot)| best.offer(slot, at_border + time));
        self.lists.fill(index, id, border, depth, nearest.ranking());
    }
}

/// Whether a search begins only where there are lists: in a hot leaf, or at the shard's borders.
pub fn begins_at_lists(index: &Index, start: &SearchStart) -> bool {
    start.origin.is_none_or(|origin| index.groups.of_leaf(index.leaf_of(origin)).is_some())
}

impl SquareSearch {
    /// To be called after a change of traffic.
    pub fn forget_times(&mut self) {
        self.exits = ExitTimes::default();
    }

    /// Answers a search that [`begins_at_lists`]. `None` if the lists are not enough.
    pub fn by_lists(&mut self, reader: &mut ListReader<'_>, best: &mut TopK<'_>) -> Option<Vec<Crossing>> {
        let index = reader.input.index;
        reset_row(&mut self.at_borders, index.tree.node(ROOT).border_blocks());
        let own_group = self.leave_origin(reader.input, best);
        self.enter_by_seeds(reader.input);
        let shard_groups = index.groups.of_shard().filter(|_| !self.seeds.is_empty());
        let shard_groups = shard_groups.map(|group| (group, &self.at_seeds[index.groups.all()[group].blocks()]));
        let shard_groups = shard_groups.filter(|(_, labels)| labels.iter().any(|block| *block != Block::NEVER));
        let mut groups = own_group.map(|group| (group, &self.in_leaf[..])).into_iter().chain(shard_groups);
        groups.clone().for_each(|(group, labels)| reader.offer(group, labels, best));
        let is_complete = groups.all(|(group, labels)| reader.complete(group, labels, best));
        is_complete.then(|| self.crossings(index, best))
    }

    /// Offers the objects in the query's own leaf, and returns that leaf's border group.
    fn leave_origin(&mut self, input: SearchInput<'_>, best: &mut TopK<'_>) -> Option<GroupId> {
        let SearchInput { index, active, start, .. } = input;
        let (origin, direction, kernel) = (start.origin?, active.direction(), index.tree.kernel);
        let leaf = index.leaf_of(origin);
        let node = index.tree.node(leaf);
        reset_row(&mut self.in_leaf, node.column_blocks());
        origin_columns(index, origin, direction, |column, time| {
            kernel.relax(&mut self.in_leaf, node.metric.view(direction).row(column), time);
            kernel.relax(&mut self.at_borders, self.exits.row(index, direction, leaf, column), time);
        });
        best.offer_in_leaf(active, leaf, |column| times(&self.in_leaf)[column as usize]);
        index.groups.of_leaf(leaf)
    }

    fn enter_by_seeds(&mut self, input @ SearchInput { index, active, .. }: SearchInput<'_>) {
        self.seeds.clear();
        input.add_seeds(&mut self.seeds);
        self.seeds.sort_unstable_by_key(|seed| seed.1);
        reset_row(&mut self.at_seeds, self.at_borders.len());
        let onward = index.tree.node(ROOT).metric.view(active.direction());
        for &(column, time) in self.seeds.iter() {
            if time < times(&self.at_borders)[column as usize] {
                times_mut(&mut self.at_seeds)[column as usize] = time;
                index.tree.kernel.relax(&mut self.at_borders, onward.row(column), time);
            }
        }
    }

    /// The borders that were reached, less the seeds that have not improved, which the driver knows.
    fn crossings(&mut self, index: &Index, best: &TopK<'_>) -> Vec<Crossing> {
        let labels = times_mut(&mut self.at_borders);
        for &(column, time) in self.seeds.iter() {
            let label = &mut labels[column as usize];
            *label = if *label < time { *label } else { Millis::NEVER };
        }
        index.tree.crossings_of(labels, best.bound())
    }

    /// From anywhere: ROAD's expansion, which makes for the hot regions too, and ends at each border whose list suffices.
    pub fn expand(
        &mut self,
        reader: &mut ListReader<'_>,
        road: &mut RoadSearch,
        dijkstra: &mut Dijkstra,
        best: &mut TopK<'_>,
    ) -> Vec<Crossing> {
        let input @ SearchInput { index, active, .. } = reader.input;
        let has_lists = depth_for(best.k(), active.count()).is_some();
        reset_row(&mut self.at_borders, index.tree.node(ROOT).border_blocks());
        let is_entered = |node: NodeId| active.count_in(node) > 0 || has_lists && index.groups.holds_hot(node);
        let ends_at = |vertex, time, best: &mut TopK<'_>| has_lists && self.end_at(reader, vertex, time, best);
        for (column, time) in road.search(input, dijkstra, (is_entered, ends_at), best) {
            let label = &mut times_mut(&mut self.at_borders)[column as usize];
            *label = time.min(*label);
        }
        self.seeds.clear();
        self.crossings(index, best)
    }

    /// Offers the list of a flat vertex if it has one. Returns whether that covers everything beyond the vertex.
    fn end_at(&mut self, reader: &mut ListReader<'_>, vertex: u32, time: Millis, best: &mut TopK<'_>) -> bool {
        let (index, direction) = (reader.input.index, reader.input.active.direction());
        let as_hot_border = |&(leaf, column): &(NodeId, u32)| {
            index.groups.of_leaf(leaf).filter(|_| (column as usize) < index.tree.node(leaf).borders).zip(Some(column))
        };
        let as_shard_border =
            (vertex < index.tree.border_count()).then(|| (BorderGroups::of_shard_border(vertex), vertex));
        let Some((id, column)) =
            as_shard_border.or_else(|| index.flat.leaf_columns(vertex).iter().find_map(as_hot_border))
        else {
            return false;
        };
        let group = &index.groups.all()[id];
        reset_row(&mut self.in_leaf, group.blocks().len());
        times_mut(&mut self.in_leaf)[column as usize - group.columns.start] = time;
        reader.offer(id, &self.in_leaf, best);
        let onward = match group.node {
            ROOT => index.tree.node(ROOT).metric.view(direction).row(column),
            leaf => self.exits.row(index, direction, leaf, column),
        };
        index.tree.kernel.relax(&mut self.at_borders, onward, time);
        reader.complete(id, &self.in_leaf, best)
    }
}
