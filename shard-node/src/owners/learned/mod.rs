//! The owner of learned times. It learns from the directories' hops, takes the evidence of uploads, and publishes versions.
//!
//! A version is stored before the shards get it, and its times depend on nothing else. Every change of times costs the
//! shards work, so live hops are gathered, and only the factors that differ are sent.

mod stored;
mod uploads;

use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use nearway_map::learning::{Evidence, Factor, LearnedTimes, Learner, RoadFactors};
use nearway_map::{Map, RoadSide, ShardId, Side, Span, Timestamp};
use nearway_protocol::{
    AddHistory, Address, Answer, Call, ChunkBudget, LearnedSummary, LearnedUpdate, Request, Response, Result,
};
use nearway_runtime::store::Durability;
use rustc_hash::FxHashMap;

use self::stored::{LearnedLogEntry, Stored, entries_of};
use self::uploads::Uploads;
use crate::owners::links::Links;
use crate::owners::record;
use crate::owners::state_machine::{Affected, Calls, StateMachine};

/// Live hops make at most one version in this time.
const VERSION_INTERVAL: Span = Span::from_seconds(30);
/// After the first hops of a version, the other directories get this long to send theirs.
const GATHERING: Span = Span::from_seconds(3);
/// Without new hops, the evidence of the last minutes fades in steps of this length.
const FADING_INTERVAL: Span = Span::from_seconds(120);
const FACTORS_PER_READ: usize = 1 << 18;
const ENCODED_FACTORS_BYTES: usize = 20;

#[derive(Debug)]
pub struct Learned {
    map: Arc<Map>,
    stored: Stored,
    /// What follows from that.
    times: LearnedTimes,
    summary: LearnedSummary,
    has_recent_factors: bool,
    learner: Learner,
    /// The evidence of the live hops since the last version, and when the first of them came.
    gathered: Evidence,
    gathering_since: Option<Timestamp>,
    /// Hops whose fixes arrived before this are dropped.
    forgotten_at: Timestamp,
    /// When a version was last tried, stored or not.
    last_attempt: Option<Timestamp>,
    uploads: Uploads,
    /// This round's changes. They are applied only once they are stored.
    decided: Vec<LearnedLogEntry>,
    has_shrunk: bool,
    links: Links,
    unsent: FxHashMap<ShardId, LearnedUpdate>,
}

impl Learned {
    pub fn new(map: Arc<Map>) -> Self {
        Self {
            links: Links::to(map.shards().map(Address::Shard)),
            map,
            stored: Stored::default(),
            times: LearnedTimes::default(),
            summary: LearnedSummary::default(),
            has_recent_factors: false,
            learner: Learner::default(),
            gathered: Evidence::default(),
            gathering_since: None,
            forgotten_at: Timestamp::MIN,
            last_attempt: None,
            uploads: Uploads::default(),
            decided: Vec::new(),
            has_shrunk: false,
            unsent: FxHashMap::default(),
        }
    }

    fn add_version(&mut self, now: Timestamp, evidence: &Evidence) {
        self.decided.extend(entries_of(&self.map, evidence).chain([LearnedLogEntry::Version(now)]));
    }

    /// Returns whether the upload is new.
    fn add_history(&mut self, now: Timestamp, part: AddHistory) -> Result<bool> {
        let digest = part.digest;
        let decided = self.decided.iter().rev().find_map(|entry| match entry {
            LearnedLogEntry::Upload(other) if *other == digest => Some(true),
            LearnedLogEntry::Forget => Some(false),
            _ => None,
        });
        if decided.unwrap_or_else(|| self.stored.digests.contains(&digest)) {
            // A record that the store has refused may yet be found by the next owner, unless another takes its place.
            self.add_version(now, &Evidence::default());
            return Ok(false);
        }
        if let Some(evidence) = self.uploads.add(now, part)? {
            self.decided.push(LearnedLogEntry::Upload(digest));
            self.add_version(now, &evidence);
        }
        Ok(true)
    }

    /// Computes the times from what is stored, and returns those before.
    fn refit(&mut self) -> LearnedTimes {
        let Evidence { roads, hops, score, .. } = &self.stored.evidence;
        let is_first_side = |side: &&RoadSide| side.side() == Side::Forward || !roads.contains_key(&side.opposite());
        self.summary = LearnedSummary {
            hops: *hops,
            roads: roads.keys().filter(is_first_side).count(),
            accuracy: score.accuracy(),
        };
        let times = self.stored.evidence.fit(&self.map, self.stored.version);
        self.has_recent_factors = times.roads.iter().any(|road| road.recent != Factor::default());
        std::mem::replace(&mut self.times, times)
    }

    /// What leads a shard from other times to the present ones.
    fn update_since(&self, before: &LearnedTimes, shard: ShardId) -> LearnedUpdate {
        let roads = self.map.region(self.map.root(shard)).roads();
        let sides = roads.flat_map(|road| Side::BOTH.map(|side| RoadSide::new(road, side)));
        let changed =
            sides.map(|side| (side, self.times.of(side))).filter(|&(side, factors)| factors != before.of(side));
        LearnedUpdate { hours: self.times.hours.clone().into(), roads: changed.collect(), ..LearnedUpdate::default() }
    }

    fn calls(&mut self) -> Calls {
        for shard in self.links.take_shards_needing_full_set(&mut self.unsent) {
            let update = self.update_since(&LearnedTimes::default(), shard);
            self.unsent.insert(shard, LearnedUpdate { begins_full_set: true, ..update });
        }
        self.links.next_chunks(&mut self.unsent, |rest, sequence| {
            let roads = { ChunkBudget::FULL }.take(&mut rest.roads, |_| ENCODED_FACTORS_BYTES);
            let (begins_full_set, has_more) = (take(&mut rest.begins_full_set), !rest.roads.is_empty());
            (LearnedUpdate { sequence, begins_full_set, has_more, hours: rest.hours.clone(), roads }.into(), has_more)
        })
    }
}

impl StateMachine for Learned {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry| self.stored.apply(&self.map, entry))
    }

    fn finish_replay(&mut self) {
        self.refit();
    }

    fn read(&self, _: Timestamp, request: &Request) -> Option<Answer> {
        Some(Ok(match request {
            Request::ReadLearned(_) => Response::ReadLearned(self.summary),
            Request::ReadFactors(read) => {
                let roads = self.times.roads.iter().skip(read.first_side).take(FACTORS_PER_READ);
                Response::ReadFactors((self.times.hours.clone().into(), roads.copied().collect::<Vec<RoadFactors>>()))
            }
            _ => return None,
        }))
    }

    fn expire(&mut self, now: Timestamp) {
        self.uploads.expire(now);
        let has_passed = |span: Span, since: Timestamp| now.0.abs_diff(since.0) >= span.0 as u64;
        let is_due = match self.gathering_since {
            Some(since) => has_passed(GATHERING, since),
            None => self.has_recent_factors && has_passed(FADING_INTERVAL, self.stored.version),
        };
        if is_due && self.last_attempt.is_none_or(|last| has_passed(VERSION_INTERVAL, last)) {
            let evidence = take(&mut self.gathered);
            (self.gathering_since, self.last_attempt) = (None, Some(now));
            self.add_version(now, &evidence);
        }
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected) {
        match request {
            Request::ReportHops(report) => {
                for (_, hop) in report.hops.iter().filter(|&&(arrived, _)| arrived >= self.forgotten_at) {
                    self.learner.learn(&self.map, &self.times, (hop, now), &mut self.gathered);
                    self.gathering_since.get_or_insert(now);
                }
                (Ok(Response::ReportHops(())), Affected::Nothing)
            }
            Request::AddHistory(part) => {
                let (has_more, is_new) = (part.has_more, self.add_history(now, part));
                let affected =
                    if has_more && matches!(is_new, Ok(true)) { Affected::Nothing } else { Affected::Everything };
                (is_new.map(Response::AddHistory).map_err(Into::into), affected)
            }
            Request::ForgetLearned(_) => {
                (self.learner, self.gathered, self.gathering_since, self.last_attempt) = Default::default();
                self.forgotten_at = now;
                self.decided.push(LearnedLogEntry::Forget);
                (Ok(Response::ForgetLearned(())), Affected::Everything)
            }
            _ => (Err(Address::Learned.misaddressed()), Affected::Nothing),
        }
    }

    fn log_record(&self) -> Option<(Bytes, Durability)> {
        Some((record::encode(self.decided.iter())?, Durability::Synced))
    }

    fn adds_state(&self) -> bool {
        !self.decided.is_empty()
    }

    fn roll_back(&mut self) {
        self.decided.clear();
    }

    fn publish(&mut self) -> Calls {
        if !self.decided.is_empty() {
            self.has_shrunk |= self.decided.iter().any(|entry| matches!(entry, LearnedLogEntry::Forget));
            take(&mut self.decided).into_iter().for_each(|entry| self.stored.apply(&self.map, entry));
            let before = self.refit();
            let updates = self.map.shards().map(|shard| (shard, self.update_since(&before, shard)));
            self.unsent =
                updates.filter(|(_, update)| !update.roads.is_empty() || *update.hours != before.hours).collect();
        }
        self.calls()
    }

    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls {
        answers
            .into_iter()
            .for_each(|(from, answer)| self.links.record_reply(from, answer.and_then(LearnedUpdate::unwrap)));
        self.calls()
    }

    fn confirm(&self, answer: Answer, affected: Affected) -> Answer {
        self.links.confirm_all(answer, matches!(affected, Affected::Everything))
    }

    fn has_shrunk(&mut self) -> bool {
        take(&mut self.has_shrunk)
    }

    fn snapshot(&self) -> Vec<Bytes> {
        record::encode_snapshot(self.stored.entries(&self.map))
    }
}
