//! The times from one place to the borders of all shards, with no message: shard by shard, nearest first, until no
//! label falls. A shard of which the overlay has no copy is a dead end, which its confirmation then finds out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use nearway_map::dijkstra::{pack, unpack_key};
use nearway_map::minplus::{Block, Kernel, LANES, PendingLabels, Weight, reset_row, times, times_mut};
use nearway_map::{Direction, Millis, ShardId, VertexId};

use super::Snapshot;

/// A border by which a search has entered a shard sooner than by any way within it.
#[derive(Clone, Copy, Debug)]
pub struct Seed<W> {
    pub column: u32,
    pub weight: W,
    /// The number of the visit that used it. A seed derives only from those of earlier visits.
    visit: u32,
}

/// The shard in which a search starts, its direction and its bound.
type Start = (ShardId, Direction, Millis);

/// The state of a search in one shard. It is valid while the shard is in `reached`.
#[derive(Debug)]
struct ShardLabels<W> {
    /// By border.
    labels: Vec<Block<W>>,
    pending: PendingLabels<W>,
    least_pending: Millis,
    /// The least time at which the shard is reached from another.
    nearest: Millis,
    is_reached: bool,
    seeds: Vec<Seed<W>>,
}

/// It keeps its memory from one search to the next.
#[derive(Debug)]
pub struct OverlaySearch<W> {
    kernel: Kernel,
    direction: Direction,
    /// By shard.
    shards: Vec<ShardLabels<W>>,
    /// The first is the shard of the start.
    reached: Vec<ShardId>,
    /// Shards with their `least_pending`, as [`pack`] joins them.
    queue: BinaryHeap<Reverse<u64>>,
    /// No label beyond this is passed on.
    bound: Millis,
    visits: u32,
    /// For the closed overlay: the labels of all borders, and the rows that have yet to be read.
    closed: (Vec<Block<W>>, PendingLabels<W>),
}

impl<W: Weight> Default for OverlaySearch<W> {
    fn default() -> Self {
        let (shards, reached, queue, bound, visits, closed) = Default::default();
        Self { kernel: Kernel::detect(), direction: Direction::From, shards, reached, queue, bound, visits, closed }
    }
}

impl<W: Weight> OverlaySearch<W> {
    /// Starts from the times to the borders of one shard, by that shard's own roads.
    pub fn begin(&mut self, snapshot: &Snapshot<W>, start @ (home, ..): Start, exits: &[W]) {
        self.reset(snapshot, start);
        times_mut(&mut self.shards[home.index()].labels)[..exits.len()].copy_from_slice(exits);
        self.pass_on(snapshot, home);
    }

    /// As [`Self::begin`], for a caller that needs only the labels, and no seeds. They may be final at once.
    pub fn begin_for_labels(&mut self, snapshot: &Snapshot<W>, start @ (home, direction, bound): Start, exits: &[W]) {
        let Some(closure) = snapshot.closure() else { return self.begin(snapshot, start, exits) };
        let (rows, first) = (&closure.rows[direction as usize], closure.starts[home.index()] * LANES);
        let (mut all, mut pending) = std::mem::take(&mut self.closed);
        reset_row(&mut all, rows.len() / LANES);
        pending.extend_within(exits.iter().enumerate().map(|(column, &exit)| ((first + column) as u32, exit)), bound);
        let mut missing = None;
        pending.follow_nearest_first(&mut all, |all, place, weight| match rows[place as usize].get() {
            Some(row) => self.kernel.relax(all, row, weight),
            None => missing = missing.or(Some(place as usize)),
        });
        if let Some(place) = missing {
            if closure.count_miss() {
                rows[place].get_or_init(|| self.closed_row(snapshot, (home, direction), place - first));
            }
            self.begin(snapshot, start, exits);
        } else {
            self.reset(snapshot, start);
            for (blocks, shard) in closure.starts.windows(2).zip((0..).map(ShardId)) {
                let labels = &all[blocks[0]..blocks[1]];
                let nearest = match shard == home {
                    true => times(labels)
                        .iter()
                        .zip(exits)
                        .filter(|(new, old)| new < old)
                        .fold(W::NEVER, |least, it| least.min(*it.0)),
                    false => self.kernel.least(times(labels)),
                };
                if nearest.time() <= self.bound {
                    self.reach(snapshot, shard);
                    self.shards[shard.index()].labels.copy_from_slice(labels);
                    self.shards[shard.index()].nearest = nearest.time();
                }
            }
        }
        self.closed = (all, pending);
    }

    fn closed_row(
        &mut self,
        snapshot: &Snapshot<W>,
        (home, direction): (ShardId, Direction),
        column: usize,
    ) -> Box<[Block<W>]> {
        let exits = snapshot.matrix(home).map_or(&[][..], |matrix| matrix.table(direction).weights(column as u32));
        self.begin(snapshot, (home, direction, Millis::MAX), exits);
        self.advance(snapshot, Millis::MAX, usize::MAX);
        (0..snapshot.copies.len()).for_each(|shard| self.reach(snapshot, ShardId::at(shard)));
        self.shards[..snapshot.copies.len()].iter().flat_map(|shard| &shard.labels).copied().collect()
    }

    fn reset(&mut self, snapshot: &Snapshot<W>, (home, direction, bound): Start) {
        self.reached.drain(..).for_each(|shard| self.shards[shard.index()].is_reached = false);
        self.queue.clear();
        (self.direction, self.bound, self.visits) = (direction, bound.min(Millis::MAX), 0);
        let blank = || {
            let (labels, pending, least_pending, nearest, is_reached, seeds) = Default::default();
            ShardLabels { labels, pending, least_pending, nearest, is_reached, seeds }
        };
        self.shards.resize_with(self.shards.len().max(snapshot.copies.len()), blank);
        self.reach(snapshot, home);
    }

    fn reach(&mut self, snapshot: &Snapshot<W>, shard: ShardId) {
        let own = &mut self.shards[shard.index()];
        if !std::mem::replace(&mut own.is_reached, true) {
            self.reached.push(shard);
            reset_row(&mut own.labels, snapshot.matrix(shard).map_or(0, |it| it.vertices.len().div_ceil(LANES)));
            own.pending.clear();
            own.seeds.clear();
            (own.least_pending, own.nearest) = (Millis::NEVER, Millis::NEVER);
        }
    }

    /// Offers a shard's labels to its neighbours.
    fn pass_on(&mut self, snapshot: &Snapshot<W>, from: ShardId) {
        let labels = std::mem::take(&mut self.shards[from.index()].labels);
        for (to, columns) in snapshot.matrix(from).iter().flat_map(|matrix| &matrix.neighbours) {
            let given = columns.iter().map(|&column| times(&labels)[column as usize]);
            let least = given.clone().fold(W::NEVER, W::lesser).time();
            if least > self.bound || *to == from {
                continue;
            }
            self.reach(snapshot, *to);
            let next = &mut self.shards[to.index()];
            let Some(matrix) = snapshot.matrix(*to) else {
                next.nearest = next.nearest.min(least);
                continue;
            };
            let (known, first) = (times(&next.labels), next.pending.len());
            let offer = |(&column, weight): (&u32, W)| {
                (column, if weight < known[column as usize] { weight } else { W::NEVER })
            };
            next.pending.extend_within(matrix.shared_with(from).iter().zip(given).map(offer), self.bound);
            let least = next.pending[first..].iter().map(|label| label.1).fold(W::NEVER, W::min).time();
            if least < next.least_pending {
                (next.least_pending, next.nearest) = (least, least.min(next.nearest));
                self.queue.push(Reverse(pack(to.0, least)));
            }
        }
        self.shards[from.index()].labels = labels;
    }

    /// Goes on as far as `bound`, or until more than `max_shards` are reached. Returns the time up to which all labels
    /// are final, which is `bound` unless it has stopped early.
    pub fn advance(&mut self, snapshot: &Snapshot<W>, bound: Millis, max_shards: usize) -> Millis {
        self.bound = self.bound.min(bound);
        while let Some((shard, time)) = self.queue.peek().map(|key| unpack_key(key.0)).filter(|it| it.1 <= self.bound) {
            if self.reached.len() > max_shards && time > Millis::ZERO {
                return Millis(time.0 - 1);
            }
            self.queue.pop();
            let ShardLabels { labels, pending, least_pending, seeds, .. } = &mut self.shards[shard as usize];
            let Some(matrix) = snapshot.matrix(ShardId(shard)).filter(|_| *least_pending == time) else { continue };
            (*least_pending, self.visits) = (Millis::NEVER, self.visits + 1);
            let (visit, table) = (self.visits, matrix.table(self.direction).view());
            pending.follow_nearest_first(labels, |labels, column, weight| {
                seeds.push(Seed { column, weight, visit });
                self.kernel.relax(labels, table.row(column), weight);
            });
            self.pass_on(snapshot, ShardId(shard));
        }
        bound
    }

    /// The shards that are reached from another within the bound, each with the least time of that.
    pub fn entered(&self, bound: Millis) -> impl Iterator<Item = (Millis, ShardId)> {
        self.reached.iter().map(|&shard| (self.shards[shard.index()].nearest, shard)).filter(move |it| it.0 <= bound)
    }

    /// By border, of a shard that is reached.
    pub fn labels(&self, shard: ShardId) -> &[W] {
        times(&self.shards[shard.index()].labels)
    }

    /// The seeds of a shard that no later one has beaten.
    pub fn seeds(&self, shard: ShardId) -> impl Iterator<Item = Seed<W>> {
        let own = &self.shards[shard.index()];
        let seeds = if own.is_reached { &own.seeds[..] } else { &[] };
        seeds.iter().copied().filter(|seed| seed.weight == times(&own.labels)[seed.column as usize])
    }

    /// The way from the start to a seed, backwards: each shard before it, with the border at which the way enters, and
    /// the one at which it leaves. `exits` are the labels with which the search began.
    pub fn backtrace(
        &self,
        snapshot: &Arc<Snapshot<W>>,
        exits: &[W],
        (mut shard, mut seed): (ShardId, Seed<W>),
    ) -> Option<Vec<(ShardId, Option<VertexId>, VertexId)>> {
        let mut path = Vec::new();
        loop {
            let own = snapshot.matrix(shard)?;
            let vertex = own.vertices[seed.column as usize];
            let (before, entry) = own.neighbours.iter().find_map(|&(other, _)| {
                let (matrix, labels) = (snapshot.matrix(other)?, &self.shards[other.index()]);
                let exit = matrix.vertices.binary_search(&vertex).ok().filter(|_| labels.is_reached)?;
                if other == self.reached[0] && exits[exit] == seed.weight {
                    return Some((other, None));
                }
                let onward = |entry: &Seed<W>| entry.weight + matrix.table(self.direction).weights(entry.column)[exit];
                let entry =
                    labels.seeds.iter().find(|entry| entry.visit < seed.visit && onward(entry) == seed.weight)?;
                Some((other, Some((*entry, matrix.vertices[entry.column as usize]))))
            })?;
            path.push((before, entry.map(|entry| entry.1), vertex));
            let Some((entry, _)) = entry else { return Some(path) };
            (shard, seed) = (before, entry);
        }
    }
}
