//! The second round of a nearest search: the overlay gives every shard the final times to its borders, and all are asked at once.
//!
//! Shards that answer on the caller's thread lower the bound for those after them. A shard that is asked at the same
//! time as another cannot know which objects the other will miss, so it is asked again if some have moved there.

use std::cell::Cell;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use nearway_map::dijkstra::Cursor;
use nearway_map::{Millis, Position, ShardId};
use smallvec::SmallVec;

use super::Driver;
use super::matrix::FIRST_SHARDS;
use super::merge::Merge;
use super::overlay::{OverlaySearch, Snapshot};
use crate::message::{Answer, BorderVersion, Call, Crossing, Fault, Query, Revision, Search, SearchStart};

thread_local!(static SPARE_SEARCH: Cell<Option<Box<OverlaySearch<Millis>>>> = const { Cell::new(None) });

/// A shard of the second round.
struct Asked {
    shard: ShardId,
    /// Its latest request is complete for all times below this.
    known_below: Millis,
    /// See [`crate::SearchResult::moved_out`].
    moved_out: Vec<(ShardId, Revision)>,
    fault: Option<Fault>,
}

/// The first round of a search, from which the second goes on.
pub(super) struct FirstRound<'a> {
    pub query: &'a Query,
    pub origin: Position,
    pub max_eta: Millis,
    pub version: BorderVersion,
    pub crossings: &'a [Crossing],
}

pub(super) enum Outcome {
    Complete,
    /// The search must go from border to border. The overlay lacks the present copies of these shards.
    Failed(Vec<ShardId>),
}

struct FanOut<'a> {
    driver: Driver<'a>,
    first: FirstRound<'a>,
    snapshot: &'a Snapshot<Millis>,
    search: &'a mut OverlaySearch<Millis>,
    merge: &'a mut Merge,
    asked: SmallVec<[Asked; 8]>,
    stale: Vec<ShardId>,
    messages: &'a mut usize,
}

impl Driver<'_> {
    /// `merge` has the reply of the first round, and gets the others.
    pub(super) async fn fan_out(
        self,
        first: FirstRound<'_>,
        merge: &mut Merge,
        messages: &mut usize,
    ) -> Result<Outcome, Fault> {
        let (snapshot, mut search) = (&*self.cache.times.snapshot(), SPARE_SEARCH.take().unwrap_or_default());
        let (asked, stale) = Default::default();
        let outcome =
            FanOut { driver: self, first, snapshot, search: &mut search, merge, asked, stale, messages }.run().await;
        SPARE_SEARCH.set(Some(search));
        outcome
    }
}

impl FanOut<'_> {
    async fn run(&mut self) -> Result<Outcome, Fault> {
        let FirstRound { query, origin, max_eta, version, crossings } = self.first;
        let (home, limit) = (self.driver.map.shard_of(origin), self.merge.bound().unwrap_or(max_eta));
        let Some(matrix) = self.snapshot.matrix(home).filter(|_| self.snapshot.version(home) == Some(version)) else {
            let beyond = crossings.chunk_by(|a, b| a.shard == b.shard).map(|run| run[0].shard);
            return Ok(Outcome::Failed([home].into_iter().chain(beyond).collect()));
        };
        let (mut exits, mut cursor) = (vec![Millis::NEVER; matrix.vertices.len()], Cursor::default());
        for &Crossing { vertex, time, .. } in crossings {
            cursor.seek(&matrix.vertices, vertex, |&own| own).into_iter().for_each(|column| exits[column] = time);
        }
        self.search.begin_for_labels(self.snapshot, (home, query.direction, limit), &exits);
        let mut max_shards = FIRST_SHARDS;
        loop {
            let radius = self.search.advance(self.snapshot, limit, max_shards);
            self.ask_within(radius).await?;
            match self.merge.bound().unwrap_or(max_eta) {
                _ if !self.stale.is_empty() => return Ok(Outcome::Failed(std::mem::take(&mut self.stale))),
                bound if bound <= radius => return Ok(Outcome::Complete),
                // Some hits of the first round have gone since, and it gave no borders beyond them.
                _ if radius == limit => return Ok(Outcome::Failed(Vec::new())),
                _ => max_shards *= 4,
            }
        }
    }

    fn bound(&self, radius: Millis) -> Millis {
        self.merge.bound().map_or(radius, |bound| bound.min(radius))
    }

    fn is_wanted(&self, shard: ShardId, bound: Millis) -> bool {
        let has_missed = |&(to, arrived): &(ShardId, Revision)| {
            self.merge.revisions().any(|(shard, answered)| shard == to && answered < arrived)
        };
        let asked = self.asked.iter().find(|asked| asked.shard == shard);
        asked.is_none_or(|asked| asked.known_below <= bound || asked.moved_out.iter().any(has_missed))
    }

    /// Asks until every shard within the radius has answered for all that can be among the best.
    async fn ask_within(&mut self, radius: Millis) -> Result<(), Fault> {
        let mut entered: SmallVec<[_; 16]> = self.search.entered(radius).collect();
        entered.sort_unstable();
        self.stale.extend(entered.iter().map(|it| it.1).filter(|&shard| self.snapshot.matrix(shard).is_none()));
        while self.stale.is_empty() {
            let (mut waiting, mut awaited, before) = (None, SmallVec::<[_; 16]>::new(), *self.messages);
            for &(nearest, shard) in &entered {
                let bound = self.bound(radius);
                if nearest <= bound && self.is_wanted(shard, bound) {
                    let mut answer = self.driver.shards.ask(shard, self.request(shard, bound)?.into());
                    *self.messages += 1;
                    match answer.as_mut().now_or_never() {
                        Some(answer) => self.absorb(shard, bound, answer),
                        None => {
                            awaited.push((nearest, shard));
                            let all = waiting.get_or_insert_with(FuturesUnordered::new);
                            all.push(answer.map(move |answer| (shard, bound, answer)));
                        }
                    }
                }
            }
            // A shard that has turned out to be too far is not waited for, since it may be away.
            while awaited.first().is_some_and(|first| first.0 <= self.bound(radius))
                && let Some(waiting) = &mut waiting
                && let Some((shard, bound, answer)) = waiting.next().await
            {
                awaited.retain(|own| own.1 != shard);
                self.absorb(shard, bound, answer);
            }
            if *self.messages == before {
                break;
            }
        }
        Ok(())
    }

    /// Fails if the shard has failed before, since it has then turned out to be needed.
    fn request(&mut self, shard: ShardId, bound: Millis) -> Result<Search, Fault> {
        self.asked.iter_mut().find(|asked| asked.shard == shard).and_then(|it| it.fault.take()).map_or(Ok(()), Err)?;
        let origin = Some(self.first.origin).filter(|&origin| self.driver.map.shard_of(origin) == shard);
        let (start, seen) = (SearchStart { origin, seeds: Vec::new(), bound }, self.merge.revisions().collect());
        Ok(Search { query: self.first.query.clone(), start, seen, at_borders: self.search.labels(shard).into() })
    }

    fn absorb(&mut self, shard: ShardId, bound: Millis, answer: Answer) {
        self.asked.retain(|asked| asked.shard != shard);
        self.asked.push(match answer.and_then(Search::unwrap) {
            Ok(found) => {
                self.stale.extend((self.snapshot.version(shard) != Some(found.border_version())).then_some(shard));
                self.merge.add(shard, found.revision, found.hits);
                Asked { shard, known_below: bound + Millis(1), moved_out: found.moved_out, fault: None }
            }
            Err(fault) => Asked { shard, known_below: Millis::ZERO, moved_out: Vec::new(), fault: Some(fault) },
        });
    }
}
