//! The one way across a border: which shards an expansion has reached, with what seeds, and which must be asked.
//!
//! An expansion is complete up to a bound once every shard with a seed within that bound has answered for its present
//! seeds, under a bound no smaller.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::location::Position;
use crate::message::{Crossing, Start};
use crate::units::{Millis, ShardId, VertexId};

/// The time at which one shard's reply reached a border of another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Seed {
    pub vertex: VertexId,
    pub time: Millis,
    pub giver: ShardId,
    /// The number of that reply. A seed derives only from seeds of earlier replies.
    pub reply: usize,
}

#[derive(Debug)]
struct Reached {
    shard: ShardId,
    seeds: Vec<Seed>,
    /// Up to, but not including, this time the shard's latest reply says all that there is to say.
    known_below: Millis,
    asked: bool,
}

/// The default one has no origin, and begins with the borders that it is given.
#[derive(Debug, Default)]
pub struct Frontier {
    origin: Option<Position>,
    /// The origin's shard comes first.
    reached: SmallVec<[Reached; 2]>,
    /// The best time to each border, and the reply that gave it.
    labels: FxHashMap<VertexId, (Millis, usize)>,
    replies: usize,
}

impl Frontier {
    pub fn new(origin: Position, shard: ShardId) -> Self {
        let home = Reached { shard, seeds: Vec::new(), known_below: Millis::ZERO, asked: false };
        Self { origin: Some(origin), reached: smallvec![home], labels: FxHashMap::default(), replies: 0 }
    }

    /// The nearest shard that may still hold something within `bound`. It gets all its seeds so far.
    pub fn next(&mut self, bound: Millis) -> Option<(ShardId, Start)> {
        self.wanted(bound).map(|shard| (shard, self.ask(shard, bound)))
    }

    /// Which shard that would be.
    pub fn wanted(&self, bound: Millis) -> Option<ShardId> {
        let nearest = self.reached.iter().min_by_key(|reached| reached.known_below)?;
        (nearest.known_below <= bound).then_some(nearest.shard)
    }

    /// Notes that a shard is asked as far as `bound`.
    pub fn ask(&mut self, shard: ShardId, bound: Millis) -> Start {
        if let Some(reached) = self.reached.iter_mut().find(|reached| reached.shard == shard) {
            (reached.known_below, reached.asked) = (bound + Millis(1), true);
        }
        self.start(shard, bound, usize::MAX)
    }

    /// The start of an expansion in `shard`, from the seeds given before that reply.
    pub fn start(&self, shard: ShardId, bound: Millis, before_reply: usize) -> Start {
        let seeds = self.seeds(shard).iter().filter(|seed| seed.time <= bound && seed.reply < before_reply);
        Start {
            origin: self.origin.filter(|_| shard == self.reached[0].shard),
            seeds: seeds.map(|seed| (seed.vertex, seed.time)).collect(),
            bound,
        }
    }

    pub(super) fn seeds(&self, shard: ShardId) -> &[Seed] {
        self.reached.iter().find(|reached| reached.shard == shard).map_or(&[], |reached| &reached.seeds)
    }

    /// Takes the borders that `giver` reached, and passes on those that it improved.
    pub fn absorb(&mut self, giver: ShardId, crossings: &[Crossing]) {
        self.replies += 1;
        for &Crossing { shard, vertex, time } in crossings {
            let label = self.labels.entry(vertex).or_insert((time, self.replies));
            if time < label.0 {
                *label = (time, self.replies);
            }
            if *label == (time, self.replies) {
                self.sow(shard, Seed { vertex, time, giver, reply: self.replies });
            }
        }
    }

    /// Has a shard asked once the bound is no less than `from`, whatever seeds it has.
    pub(super) fn visit(&mut self, shard: ShardId, from: Millis) {
        self.reach(shard, from);
    }

    fn reach(&mut self, shard: ShardId, time: Millis) -> &mut Reached {
        let at = self.reached.iter().position(|reached| reached.shard == shard).unwrap_or_else(|| {
            self.reached.push(Reached { shard, seeds: Vec::new(), known_below: Millis::NEVER, asked: false });
            self.reached.len() - 1
        });
        let reached = &mut self.reached[at];
        reached.known_below = reached.known_below.min(time);
        reached
    }

    fn sow(&mut self, shard: ShardId, seed: Seed) {
        let reached = self.reach(shard, seed.time);
        match reached.seeds.iter_mut().find(|old| old.vertex == seed.vertex) {
            Some(old) => *old = seed,
            None => reached.seeds.push(seed),
        }
    }

    pub(super) fn shards(&self) -> impl Iterator<Item = ShardId> {
        self.reached.iter().map(|reached| reached.shard)
    }

    /// The least time so far to any part of a shard.
    pub(super) fn nearest(&self, shard: ShardId) -> Millis {
        let is_home = self.origin.is_some() && shard == self.reached[0].shard;
        let times = self.seeds(shard).iter().map(|seed| seed.time);
        times.fold(if is_home { Millis::ZERO } else { Millis::NEVER }, Millis::min)
    }

    /// All times below this are final.
    pub(super) fn known_below(&self) -> Millis {
        self.reached.iter().map(|reached| reached.known_below).fold(Millis::NEVER, Millis::min)
    }

    pub fn replies(&self) -> usize {
        self.replies
    }

    pub fn shards_asked(&self) -> usize {
        self.reached.iter().filter(|reached| reached.asked).count()
    }
}
