//! Finds the `k` nearest objects across shards.
//!
//! An object that crosses a border during the search is in its new shard before it leaves the old one, and the old one
//! still answers for it if the new one was asked too early. So it is seen at least once, always at a place where it
//! was during the search, and the merge keeps its nearest sighting.

use smallvec::SmallVec;

use super::Driver;
use super::frontier::Frontier;
use crate::location::Position;
use crate::map::Map;
use crate::message::{Call, Fault, Hit, Method, Query, Request, Response, Revision, Search};
use crate::units::{Epoch, Millis, ShardId};

#[derive(Debug)]
pub struct Nearest {
    pub hits: Vec<Hit>,
    /// The method that the query's own shard ran.
    pub method: Method,
    pub shards: usize,
    pub messages: usize,
    /// The run of each shard that answered.
    pub epochs: SmallVec<[(ShardId, Epoch); 2]>,
}

#[derive(Debug)]
struct Reply {
    shard: ShardId,
    revision: Revision,
    hits: Vec<Hit>,
}

#[derive(Debug)]
pub struct NearestDriver {
    query: Query,
    max_eta: Millis,
    frontier: Frontier,
    /// The latest of each shard.
    replies: SmallVec<[Reply; 2]>,
    /// The best `k` of all replies, each as the number of its reply and its place there.
    best: SmallVec<[(u32, u32); 16]>,
    method: Method,
}

impl NearestDriver {
    pub fn new(map: &Map, query: Query, origin: Position, max_eta: Millis) -> Self {
        let frontier = Frontier::new(origin, map.shard_of(origin));
        let max_eta = max_eta.min(Millis::LONGEST);
        Self { method: query.method, query, max_eta, frontier, replies: SmallVec::new(), best: SmallVec::new() }
    }

    fn hit(&self, (reply, place): (u32, u32)) -> &Hit {
        &self.replies[reply as usize].hits[place as usize]
    }

    fn merge(&mut self) {
        let places =
            self.replies.iter().zip(0..).flat_map(|(reply, n)| (0..reply.hits.len() as u32).map(move |at| (n, at)));
        let mut best: SmallVec<[(u32, u32); 16]> = places.collect();
        if self.replies.len() > 1 {
            best.sort_by_key(|&at| (self.hit(at).eta, &self.hit(at).object.id));
            let mut ids = rustc_hash::FxHashSet::with_capacity_and_hasher(best.len(), rustc_hash::FxBuildHasher);
            best.retain(|&mut at| ids.len() < self.query.k && ids.insert(&self.hit(at).object.id));
        }
        self.best = best;
    }
}

impl Driver for NearestDriver {
    type Outcome = Nearest;

    fn next(&mut self) -> Option<(ShardId, Request)> {
        let last = self.best.last().filter(|_| self.best.len() >= self.query.k);
        let (shard, start) = self.frontier.next(last.map_or(self.max_eta, |&at| self.hit(at).eta))?;
        let seen = self.replies.iter().map(|reply| (reply.shard, reply.revision)).collect();
        Some((shard, Search { query: self.query.clone(), start, seen }.into()))
    }

    fn absorb(&mut self, shard: ShardId, response: Response) -> Result<(), Fault> {
        let found = Search::unwrap(response)?;
        if self.replies.is_empty() {
            self.method = found.method;
        }
        self.frontier.absorb(shard, &found.crossings);
        self.replies.retain(|reply| reply.shard != shard);
        self.replies.push(Reply { shard, revision: found.revision, hits: found.hits });
        self.merge();
        Ok(())
    }

    fn finish(mut self) -> Nearest {
        let hits = match &mut self.replies[..] {
            [only] => std::mem::take(&mut only.hits),
            _ => self.best.iter().map(|&at| self.hit(at).clone()).collect(),
        };
        let epochs = self.replies.iter().map(|reply| (reply.shard, reply.revision.0)).collect();
        let (shards, messages) = (self.frontier.shards_asked(), self.frontier.replies());
        Nearest { hits, method: self.method, shards, messages, epochs }
    }
}
