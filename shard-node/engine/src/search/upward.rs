//! The climb from one place to the root of its shard, with which every search between two places begins.

use nearway_map::minplus::{Block, PendingLabels, times};
use nearway_map::{Direction, Leg, Millis, Position};
use nearway_protocol::{Crossing, SearchStart};

use super::seed_columns;
use crate::graph::TripEnd;
use crate::index::{Index, Indexed, NodeId, ROOT, Tree};

/// The labels of one node on the way from a leaf to the root.
pub struct Level<W> {
    pub node: NodeId,
    /// The columns that are reached from below, or from outside the shard.
    pub sources: Vec<(u32, W)>,
    /// By this node's roads, as `Metric::propagate` leaves them.
    pub labels: Vec<Block<W>>,
}

/// A search up the tree: the times from or to one position in each node above it, by that node's roads.
pub struct UpwardSearch<W = Millis> {
    pub direction: Direction,
    pub position: Option<Position>,
    seeds: Vec<(u32, W)>,
    /// From the position's leaf, if there is one, to the root.
    pub levels: Vec<Level<W>>,
}

/// A matrix entry as an arc: a node and two of its columns, in the order of the drive.
pub type Shortcut = (NodeId, u32, u32);

/// The path between the start of an upward search and one of its columns, traced back from the column.
#[derive(Default)]
pub struct Backtrace {
    pub shortcuts: Vec<Shortcut>,
    pub last_leg: Option<Leg>,
    pub seed: Option<u32>,
}

impl<W: Indexed> UpwardSearch<W> {
    fn new(direction: Direction, position: Option<Position>, seeds: Vec<(u32, W)>) -> Self {
        Self { direction, position, seeds, levels: Vec::with_capacity(8) }
    }

    /// Only times below `limit` are exact.
    pub fn from_position(index: &Index, direction: Direction, position: Position, limit: Millis) -> Self {
        Self::new(direction, Some(position), Vec::new()).climb(index, limit)
    }

    fn climb(self, index: &Index, limit: Millis) -> Self {
        let (first, mut sources) = (self.position.map_or(ROOT, |position| index.leaf_of(position)), Vec::new());
        if let Some(position) = self.position {
            index.graph.links(position, TripEnd::of_query(self.direction), |link| {
                sources.push((index.tree.node(first).column(link.vertex), index.graph.weight(link.time, link.leg)))
            });
        }
        self.climb_from(index, first, sources, limit)
    }

    fn climb_from(mut self, index: &Index, first: NodeId, mut sources: Vec<(u32, W)>, limit: Millis) -> Self {
        let (tree, mut pending) = (&index.tree, PendingLabels::default());
        for id in tree.path_to_root(first) {
            let (node, metric) = (tree.node(id), W::metric(index, id));
            if id == ROOT {
                sources.extend(&self.seeds);
            }
            let mut labels = vec![Block::NEVER; node.column_blocks()];
            pending.extend_within(sources.iter().copied(), limit);
            metric.propagate((tree.kernel, self.direction), &mut labels, &mut pending);
            let onward = node.in_parent.iter().copied().zip(times(&labels).iter().copied()).collect();
            self.levels.push(Level { node: id, sources: std::mem::replace(&mut sources, onward), labels });
        }
        self
    }

    /// The final label of a column on one level.
    pub fn label(&self, index: &Index, level: &Level<W>, column: u32) -> W {
        W::metric(index, level.node).label((index.tree.kernel, self.direction), &level.labels, column)
    }

    /// The labels of the root.
    pub fn top(&self) -> &[Block<W>] {
        self.levels.last().map_or(&[], |level| &level.labels)
    }
}

impl UpwardSearch {
    pub fn from_start(index: &Index, direction: Direction, start: &SearchStart) -> Self {
        Self::from_seeds(index, direction, start.origin, seed_columns(index, start).collect())
    }

    /// The seeds are columns of the root.
    pub fn from_seeds(
        index: &Index,
        direction: Direction,
        origin: Option<Position>,
        seeds: Vec<(u32, Millis)>,
    ) -> Self {
        Self::new(direction, origin, seeds).climb(index, Millis::NEVER)
    }

    pub fn from_column(index: &Index, direction: Direction, node: NodeId, column: u32) -> Self {
        Self::new(direction, None, Vec::new()).climb_from(index, node, vec![(column, Millis::ZERO)], Millis::NEVER)
    }

    /// A node's labels by all of the shard's roads, from the times at its borders in `pending`, which it empties.
    pub fn labels_from_above(&self, tree: &Tree, id: NodeId, pending: &mut PendingLabels) -> Vec<Block> {
        let node = tree.node(id);
        let mut labels = self.labels(id).map_or_else(|| vec![Block::NEVER; node.column_blocks()], Vec::from);
        node.metric.propagate((tree.kernel, self.direction), &mut labels, pending);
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
        let meeting = self.meet(index, &other).map_or(Millis::NEVER, |(time, ..)| time);
        meeting.min(direct(index, outward.position.zip(inward.position)).0)
    }

    /// The shard's borders within the bound.
    pub fn crossings(&self, index: &Index, bound: Millis) -> Vec<Crossing> {
        index.tree.crossings((0..).zip(times(self.top()).iter().copied()), bound)
    }

    /// The best column of a common node, as its time, its depth below the root and the column.
    pub fn meet(&self, index: &Index, other: &Self) -> Option<(Millis, usize, u32)> {
        let pairs = self.levels.iter().rev().zip(other.levels.iter().rev()).take_while(|(a, b)| a.node == b.node);
        let meetings = pairs.enumerate().flat_map(|(depth, (own, other))| {
            other.sources.iter().map(move |&(column, rest)| (self.label(index, own, column) + rest, depth, column))
        });
        meetings.min().filter(|(time, ..)| time.is_finite())
    }

    /// Retraces how a column got its label.
    pub fn backtrace(&self, index: &Index, depth: usize, mut column: u32) -> Option<Backtrace> {
        let mut path = Backtrace::default();
        for (height, level) in self.levels.iter().enumerate().rev().skip(depth) {
            let (node, label) = (index.tree.node(level.node), self.label(index, level, column));
            let back = (index.tree.kernel, self.direction.opposite());
            let between = node.metric.labels_from(back, column);
            let &(entry, time) = level
                .sources
                .iter()
                .find(|&&(entry, time)| time + node.metric.label(back, &between, entry) == label)?;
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

pub fn direct(index: &Index, ends: Option<(Position, Position)>) -> (Millis, Option<Leg>) {
    ends.map_or((Millis::NEVER, None), |(origin, destination)| index.graph.direct(origin, destination))
}

/// The search from the origin, and then the one from the destination.
pub fn in_order<'a>(one: &'a UpwardSearch, other: &'a UpwardSearch) -> [&'a UpwardSearch; 2] {
    if one.direction == Direction::From { [one, other] } else { [other, one] }
}
