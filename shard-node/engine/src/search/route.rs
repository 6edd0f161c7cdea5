//! The fastest way between two places of one shard, by the V-Tree paper's shortest-path distance: climb the tree from
//! both ends, meet in the best common node, and unpack the matrix entries on the way into roads.

use nearway_map::{Direction, Leg, Millis, Position};
use nearway_protocol::{Crossing, RouteSearch, RouteSearchResult, SearchStart, UnpackGoal, UnpackRoute, UnpackedRoute};

use super::{origin_columns, seed_columns};
use crate::graph::TripEnd;
use crate::index::{Block, Index, NodeId, PendingLabels, ROOT, Tree, times};

/// The labels of one node on the way from a leaf to the root.
struct Level {
    node: NodeId,
    /// The columns that are reached from below, or from outside the shard.
    sources: Vec<(u32, Millis)>,
    /// All columns, by this node's roads.
    labels: Vec<Block>,
}

/// A search up the tree: the times from or to one position in each node above it, by that node's roads.
pub struct UpwardSearch {
    direction: Direction,
    position: Option<Position>,
    seeds: Vec<(u32, Millis)>,
    /// From the position's leaf, if there is one, to the root.
    levels: Vec<Level>,
}

/// A matrix entry as an arc: a node and two of its columns, in the order of the drive.
type Shortcut = (NodeId, u32, u32);

/// The path between the start of an upward search and one of its columns, traced back from the column.
#[derive(Default)]
struct Backtrace {
    shortcuts: Vec<Shortcut>,
    last_leg: Option<Leg>,
    seed: Option<u32>,
}

impl UpwardSearch {
    fn new(direction: Direction, position: Option<Position>, seeds: Vec<(u32, Millis)>) -> Self {
        Self { direction, position, seeds, levels: Vec::new() }
    }

    pub fn from_start(index: &Index, direction: Direction, start: &SearchStart) -> Self {
        Self::new(direction, start.origin, seed_columns(index, start).collect()).climb(index, Millis::NEVER)
    }

    /// Only times below `limit` are exact.
    pub fn from_position(index: &Index, direction: Direction, position: Position, limit: Millis) -> Self {
        Self::new(direction, Some(position), Vec::new()).climb(index, limit)
    }

    pub fn from_column(index: &Index, direction: Direction, node: NodeId, column: u32) -> Self {
        Self::new(direction, None, Vec::new()).climb_from(index, node, vec![(column, Millis::ZERO)], Millis::NEVER)
    }

    fn climb(self, index: &Index, limit: Millis) -> Self {
        let mut sources = Vec::new();
        if let Some(position) = self.position {
            origin_columns(index, position, self.direction, |column, time| sources.push((column, time)));
        }
        let first = self.position.map_or(ROOT, |position| index.leaf_of(position));
        self.climb_from(index, first, sources, limit)
    }

    fn climb_from(mut self, index: &Index, first: NodeId, mut sources: Vec<(u32, Millis)>, limit: Millis) -> Self {
        let (tree, mut pending) = (&index.tree, PendingLabels::default());
        for id in tree.path_to_root(first) {
            let node = tree.node(id);
            if id == ROOT {
                sources.extend(&self.seeds);
            }
            let mut labels = vec![Block::NEVER; node.column_blocks().len()];
            sources.iter().filter(|&&(_, time)| time < limit).for_each(|&(column, time)| pending.push(column, time));
            node.matrix.view(self.direction).propagate(tree.kernel, &mut labels, &mut pending);
            let onward = node.in_parent.iter().copied().zip(times(&labels).iter().copied()).collect();
            self.levels.push(Level { node: id, sources: std::mem::replace(&mut sources, onward), labels });
        }
        self
    }

    /// The labels of the root.
    pub fn top(&self) -> &[Block] {
        self.levels.last().map_or(&[], |level| &level.labels)
    }

    /// A node's labels by all of the shard's roads, from the times at its borders in `pending`, which it empties.
    pub fn labels_from_above(&self, tree: &Tree, id: NodeId, pending: &mut PendingLabels) -> Vec<Block> {
        let node = tree.node(id);
        let mut labels = self.labels(id).map_or_else(|| vec![Block::NEVER; node.column_blocks().len()], Vec::from);
        node.matrix.view(self.direction).propagate(tree.kernel, &mut labels, pending);
        labels
    }

    /// `None` for a node that is not above the start.
    pub fn labels(&self, node: NodeId) -> Option<&[Block]> {
        self.levels.iter().find(|level| level.node == node).map(|level| &level.labels[..])
    }

    /// The time of the trip between the start and a position of this shard.
    pub fn time_to(&self, index: &Index, end: Position) -> Millis {
        let other = Self::from_position(index, self.direction.opposite(), end, Millis::NEVER);
        let [outward, inward] = in_order(self, &other);
        let meeting = self.meet(&other).map_or(Millis::NEVER, |(time, ..)| time);
        meeting.min(direct(index, outward.position.zip(inward.position)).0)
    }

    /// The shard's borders within the bound.
    pub fn crossings(&self, index: &Index, bound: Millis) -> Vec<Crossing> {
        index.tree.crossings((0..).zip(times(self.top()).iter().copied()), bound)
    }

    /// The best column of a common node, as its time, its depth below the root and the column.
    fn meet(&self, other: &Self) -> Option<(Millis, usize, u32)> {
        let pairs = self.levels.iter().rev().zip(other.levels.iter().rev()).take_while(|(a, b)| a.node == b.node);
        let meetings = pairs.enumerate().flat_map(|(depth, (own, other))| {
            other.sources.iter().map(move |&(column, rest)| (times(&own.labels)[column as usize] + rest, depth, column))
        });
        meetings.min().filter(|(time, ..)| time.is_finite())
    }

    /// Retraces how a column got its label.
    fn backtrace(&self, index: &Index, depth: usize, mut column: u32) -> Option<Backtrace> {
        let mut path = Backtrace::default();
        for (height, level) in self.levels.iter().enumerate().rev().skip(depth) {
            let (node, label) = (index.tree.node(level.node), times(&level.labels)[column as usize]);
            let between = times(node.matrix.view(self.direction.opposite()).row(column));
            let &(entry, time) =
                level.sources.iter().find(|&&(entry, time)| time + between[entry as usize] == label)?;
            let (from, to) = if self.direction == Direction::From { (entry, column) } else { (column, entry) };
            path.shortcuts.push((level.node, from, to));
            if level.node == ROOT && self.seeds.contains(&(entry, time)) {
                path.seed = Some(entry);
                break;
            } else if height > 0 {
                let below = index.tree.node(self.levels[height - 1].node);
                column = below.in_parent.iter().position(|&above| above == entry)? as u32;
            } else {
                index.graph.links(self.position?, TripEnd::of_query(self.direction), |link| {
                    if (node.column(link.vertex), link.time) == (entry, time) {
                        path.last_leg = link.leg;
                    }
                });
            }
        }
        Some(path)
    }
}

fn direct(index: &Index, ends: Option<(Position, Position)>) -> (Millis, Option<Leg>) {
    ends.map_or((Millis::NEVER, None), |(origin, destination)| index.graph.direct(origin, destination))
}

/// The search from the origin, and then the one from the destination.
fn in_order<'a>(one: &'a UpwardSearch, other: &'a UpwardSearch) -> [&'a UpwardSearch; 2] {
    if one.direction == Direction::From { [one, other] } else { [other, one] }
}

/// The time to the route's other end if that is in this shard, and the times to the shard's borders.
pub fn route_search(index: &Index, &RouteSearch { ref start, end, direction, .. }: &RouteSearch) -> RouteSearchResult {
    let own = UpwardSearch::from_start(index, direction, start);
    let time = end.map_or(Millis::NEVER, |end| own.time_to(index, end));
    RouteSearchResult { time, crossings: own.crossings(index, start.bound) }
}

/// The legs of the fastest path to the goal. `None` if it cannot be reached.
pub fn unpack_route(
    index: &Index,
    &UnpackRoute { ref start, goal, direction, .. }: &UnpackRoute,
) -> Option<UnpackedRoute> {
    let root = index.tree.node(ROOT);
    let own = UpwardSearch::from_start(index, direction, start);
    let other = match goal {
        UnpackGoal::End(position) => UpwardSearch::from_position(index, direction.opposite(), position, Millis::NEVER),
        UnpackGoal::Border(vertex) => {
            let seeds = vec![(root.border_column(vertex)?, Millis::ZERO)];
            UpwardSearch::new(direction.opposite(), None, seeds).climb(index, Millis::NEVER)
        }
    };
    let [outward, inward] = in_order(&own, &other);
    let (direct_time, direct_leg) = direct(index, outward.position.zip(inward.position));
    let Some((_, depth, column)) = own.meet(&other).filter(|&(time, ..)| time < direct_time) else {
        return direct_time.is_finite().then(|| UnpackedRoute { seed: None, legs: direct_leg.into_iter().collect() });
    };
    let (before, after) = (outward.backtrace(index, depth, column)?, inward.backtrace(index, depth, column)?);
    let mut legs: Vec<Leg> = before.last_leg.into_iter().collect();
    for &shortcut in before.shortcuts.iter().rev().chain(&after.shortcuts) {
        unpack_shortcut(index, shortcut, &mut legs)?;
    }
    legs.extend(after.last_leg);
    let seed = if direction == Direction::From { before.seed } else { after.seed };
    Some(UnpackedRoute { seed: seed.map(|column| root.vertices[column as usize]), legs })
}

/// One step of the path that a matrix entry stands for.
#[derive(Clone, Copy)]
enum PathStep {
    Arc(Option<Leg>),
    Shortcut(Shortcut),
}

/// The steps that lead on from a column, each with the column where it ends and its time.
fn steps_from(index: &Index, id: NodeId, tail: u32, mut each: impl FnMut(u32, Millis, PathStep)) {
    let node = index.tree.node(id);
    if node.is_leaf() {
        let (vertex, leaf) = (node.vertices[tail as usize], index.tree.region(id));
        index.graph.arcs(vertex, leaf, |arc| each(node.column(arc.vertex), arc.time, PathStep::Arc(arc.leg)));
    }
    for &child in &node.children {
        let below = index.tree.node(child);
        if let Some(from) = below.border_column(node.vertices[tail as usize]) {
            let row = times(below.matrix.view(Direction::From).row(from));
            for ((&head, &time), to) in below.in_parent.iter().zip(row).zip(0..) {
                each(head, time, PathStep::Shortcut((child, from, to)));
            }
        }
    }
}

/// Follows the steps that lie on a fastest path. Zero weights can make those circle, so this is a search, not a walk.
fn unpack_shortcut(index: &Index, (id, from, to): Shortcut, legs: &mut Vec<Leg>) -> Option<()> {
    let node = index.tree.node(id);
    let rest = times(node.matrix.view(Direction::To).row(to));
    let mut came_by: Vec<Option<(u32, PathStep)>> = vec![None; node.vertices.len()];
    let mut stack = vec![from];
    while from != to && came_by[to as usize].is_none() {
        let tail = stack.pop()?;
        steps_from(index, id, tail, |head, time, step| {
            if head != from && came_by[head as usize].is_none() && time + rest[head as usize] == rest[tail as usize] {
                came_by[head as usize] = Some((tail, step));
                stack.push(head);
            }
        });
    }
    let path: Vec<_> = std::iter::successors(came_by[to as usize], |&(tail, _)| came_by[tail as usize]).collect();
    for &(_, step) in path.iter().rev() {
        match step {
            PathStep::Arc(leg) => legs.extend(leg),
            PathStep::Shortcut(shortcut) => unpack_shortcut(index, shortcut, legs)?,
        }
    }
    Some(())
}
