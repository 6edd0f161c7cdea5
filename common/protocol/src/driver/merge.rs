//! Merges the shards' hits into the best `k`, with each object once.

use nearway_map::{Millis, ShardId};
use smallvec::SmallVec;

use crate::message::{Hit, Revision};

#[derive(Debug)]
struct ShardReply {
    shard: ShardId,
    revision: Revision,
    hits: Vec<Hit>,
}

#[derive(Debug)]
pub(super) struct Merge {
    k: usize,
    /// The latest reply of each shard.
    replies: SmallVec<[ShardReply; 2]>,
    /// With several replies, the best `k` of all: each as its time, the number of its reply and its place there.
    best: Vec<(Millis, u32, u32)>,
}

impl Merge {
    pub fn new(k: usize) -> Self {
        Self { k, replies: SmallVec::new(), best: Vec::new() }
    }

    /// A shard's reply takes the place of its earlier one.
    pub fn add(&mut self, shard: ShardId, revision: Revision, hits: Vec<Hit>) {
        let (reply, count) = (ShardReply { shard, revision, hits }, self.replies.len());
        let first = match self.replies.iter_mut().find(|old| old.shard == shard) {
            Some(old) => {
                let is_same = |(a, b): (&Hit, &Hit)| a.eta == b.eta && a.object.id == b.object.id;
                let is_same = old.hits.len() == reply.hits.len() && old.hits.iter().zip(&reply.hits).all(is_same);
                *old = reply;
                if is_same { count } else { 0 }
            }
            None => {
                self.replies.push(reply);
                if count == 1 { 0 } else { count }
            }
        };
        self.best.truncate(if first == 0 { 0 } else { self.k });
        (first..self.replies.len()).filter(|_| count > 0).for_each(|number| self.merge_in(number as u32));
    }

    fn merge_in(&mut self, number: u32) {
        let id = |&(_, reply, place): &(Millis, u32, u32)| &self.replies[reply as usize].hits[place as usize].object.id;
        let (old, limit) = (self.best.len(), self.best.get(self.k - 1).map_or(Millis::NEVER, |last| last.0));
        let hits = self.replies[number as usize].hits.iter().zip(0..).map(|(hit, place)| (hit.eta, number, place));
        self.best.extend(hits.take_while(|hit| hit.0 <= limit));
        if old > 0 && self.best.len() > old {
            let (known, new) = self.best.split_at(old);
            let may_repeat = old * new.len() > 256 || new.iter().any(|new| known.iter().any(|it| id(it) == id(new)));
            self.best.sort_by(|a, b| a.0.cmp(&b.0).then_with(|| id(a).cmp(id(b))));
            if may_repeat {
                let mut ids =
                    rustc_hash::FxHashSet::with_capacity_and_hasher(self.best.len(), rustc_hash::FxBuildHasher);
                self.best.retain(|hit| ids.insert(id(hit)));
            }
        }
        self.best.truncate(self.k);
    }

    /// The time of the `k`-th hit, if there are so many.
    pub fn bound(&self) -> Option<Millis> {
        match &self.replies[..] {
            [only] => only.hits.get(self.k - 1).map(|hit| hit.eta),
            _ => self.best.get(self.k - 1).map(|hit| hit.0),
        }
    }

    /// The shards that have answered, and as of when.
    pub fn revisions(&self) -> impl ExactSizeIterator<Item = (ShardId, Revision)> {
        self.replies.iter().map(|reply| (reply.shard, reply.revision))
    }

    pub fn into_hits(mut self) -> Vec<Hit> {
        if let [only] = &mut self.replies[..] {
            return std::mem::take(&mut only.hits);
        }
        // The hits of one reply come in their order, so each is taken from what is left of it.
        let mut rest: SmallVec<[_; 8]> = self.replies.into_iter().map(|reply| (0..).zip(reply.hits)).collect();
        let take = |&(_, reply, place): &(Millis, u32, u32)| rest[reply as usize].find(|hit| hit.0 == place);
        self.best.iter().filter_map(take).map(|(_, hit)| hit).collect()
    }
}
