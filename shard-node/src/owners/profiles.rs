//! The owner of the time profiles. It takes a new set in chunks, and sends each shard its share when the set is committed.
//!
//! A set can be hundreds of megabytes, so it has a log of its own, and each chunk is in memory once: as the record
//! that stores it, of which snapshots and the shards of this process hold only slices.

use std::sync::Arc;

use bytes::Bytes;
use nearway_map::{Map, NodePair, Profile, ProfileSchema, ShardId, Span, Timestamp, Unit};
use nearway_protocol::{
    AddProfiles, Address, Answer, BeginProfiles, Call, ChunkBudget, Code, EndProfiles, Error, Fault, ProfileUpdate,
    Request, Response, Result,
};
use nearway_runtime::store::Durability;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::owners::links::Links;
use crate::owners::state_machine::{Affected, Calls, StateMachine};
use crate::owners::{lost_rows, record};

const MAX_BYTES: usize = 2 << 30;
/// A set that gets no chunk for this long is dropped.
const UPLOAD_TIMEOUT: Span = Span::from_seconds(600);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ProfileLogEntry {
    Begin {
        number: u64,
        scheme: ProfileSchema,
        #[serde(default, rename = "now")]
        counts_now: bool,
    },
    Rows(Bytes),
    #[serde(rename = "adopt")]
    Commit,
    Abandon,
}

#[derive(Clone, Debug)]
struct ProfileSet {
    number: u64,
    scheme: ProfileSchema,
    counts_now: bool,
    /// Each as its record, and the rows at the end of that.
    chunks: Vec<(Bytes, Bytes)>,
}

#[derive(Clone, Debug, Default)]
struct ProfileSets {
    current: Option<ProfileSet>,
    unfinished: Option<ProfileSet>,
    has_shrunk: bool,
}

#[derive(Debug)]
pub struct Profiles {
    map: Arc<Map>,
    sets: ProfileSets,
    /// As they were before this round's entries.
    before: ProfileSets,
    decided: Vec<ProfileLogEntry>,
    abandon_at: Option<Timestamp>,
    links: Links,
    unsent: FxHashMap<ShardId, ProfileUpdate>,
    /// The rows of the current set that fit no road. `None` from a commit until its rows are distributed.
    lost_rows: Option<usize>,
}

impl ProfileSets {
    fn apply(&mut self, entry: ProfileLogEntry) {
        let dropped = match entry {
            ProfileLogEntry::Begin { number, scheme, counts_now } => {
                self.unfinished.replace(ProfileSet { number, scheme, counts_now, chunks: Vec::new() })
            }
            ProfileLogEntry::Rows(rows) if rows.is_empty() => None,
            ProfileLogEntry::Rows(rows) => {
                let (length, record) =
                    (rows.len(), record::encode([ProfileLogEntry::Rows(rows)].iter()).unwrap_or_default());
                let rows = record.slice(record.len() - length..);
                self.unfinished.iter_mut().for_each(|set| set.chunks.push((record.clone(), rows.clone())));
                None
            }
            ProfileLogEntry::Commit => std::mem::replace(&mut self.current, self.unfinished.take()),
            ProfileLogEntry::Abandon => self.unfinished.take(),
        };
        self.has_shrunk |= dropped.is_some_and(|set| !set.chunks.is_empty());
    }

    fn unfinished(&self, number: u64) -> Result<&ProfileSet> {
        let set = self.unfinished.as_ref().filter(|set| set.number == number);
        set.ok_or_else(|| {
            Code::Conflict.because("nothing was replaced, since another change of the profiles began meanwhile")
        })
    }
}

impl Profiles {
    pub fn new(map: Arc<Map>) -> Self {
        let links = Links::to(map.shards().map(Address::Shard));
        let (sets, before, decided, abandon_at, unsent) = Default::default();
        Self { map, sets, before, decided, abandon_at, links, unsent, lost_rows: None }
    }

    fn check(&self, now: Timestamp, request: Request) -> Result<(ProfileLogEntry, Response), Fault> {
        Ok(match request {
            Request::BeginProfiles(BeginProfiles { scheme, counts_now }) => {
                let earlier = self.sets.current.iter().chain(&self.sets.unfinished).map(|set| set.number + 1);
                let number = earlier.fold(now.0.max(0) as u64, u64::max);
                (ProfileLogEntry::Begin { number, scheme, counts_now }, Response::BeginProfiles(number))
            }
            Request::AddProfiles(AddProfiles { set, rows }) => {
                let (set, mut rest) = (self.sets.unfinished(set)?, rows.clone());
                while Profile::take_row(&mut rest, set.scheme).is_some() {}
                if !rest.is_empty() {
                    return Err(Error::invalid("a piece of the profiles breaks off within a row").into());
                }
                if set.chunks.iter().map(|(record, _)| record.len()).sum::<usize>() + rows.len() > MAX_BYTES {
                    let cause = "the profiles take more than 2 GiB when packed; give fewer values or fewer decimals";
                    return Err(Code::TooLarge.because(cause).into());
                }
                (ProfileLogEntry::Rows(rows), Response::AddProfiles(()))
            }
            Request::EndProfiles(EndProfiles { set, commit }) => {
                self.sets.unfinished(set)?;
                (if commit { ProfileLogEntry::Commit } else { ProfileLogEntry::Abandon }, Response::EndProfiles(()))
            }
            _ => return Err(Address::Profiles.misaddressed()),
        })
    }

    /// A set from an earlier map may give speeds where this one has no lengths.
    fn can_use(&self, set: &ProfileSet) -> bool {
        set.scheme.unit != Unit::Kmh || self.map.bounds().is_some()
    }

    /// Puts the current rows into the full sets that are about to be sent, and counts those that fit no road in the
    /// same pass. Returns the first few of those.
    fn distribute(&mut self) -> Vec<NodePair> {
        let (mut lost, mut examples) = (0, Vec::new());
        // Of several rows for one segment the last counts. Release 0.1.0 stored them all, even millions.
        let mut places = FxHashMap::default();
        for (set, (_, rows)) in self.sets.current.iter().flat_map(|set| set.chunks.iter().map(move |it| (set, it))) {
            let (mut rows, can_use) = (rows.clone(), self.can_use(set));
            while let Some((road, profile)) = Profile::take_row(&mut rows, set.scheme) {
                let segments = self.map.driven_along(road);
                if segments.is_empty() {
                    lost += 1;
                    examples.extend((lost <= lost_rows::MAX_EXAMPLES).then_some(road));
                }
                for (of, share) in segments {
                    let shard = self.map.shard_of_segment(of.segment());
                    if let Some(update) = self.unsent.get_mut(&shard).filter(|it| can_use && it.begins_full_set) {
                        let place = *places.entry(of).or_insert(update.profiles.len());
                        let profile = profile.for_part(set.scheme, share);
                        match update.profiles.get_mut(place) {
                            Some((_, earlier)) => *earlier = profile,
                            None => update.profiles.push((of, profile)),
                        }
                    }
                }
            }
        }
        self.lost_rows = Some(lost);
        examples
    }

    /// The next chunk for each shard that is in sync, or the first for one that needs a full set.
    fn calls(&mut self) -> Calls {
        let behind = self.links.take_shards_needing_full_set(&mut self.unsent);
        let set = self.sets.current.as_ref().filter(|set| self.can_use(set));
        let (scheme, counts_now) = set.map_or((ProfileSchema::BLANK, false), |set| (set.scheme, set.counts_now));
        let (sequence, profiles) = Default::default();
        let empty = ProfileUpdate { sequence, begins_full_set: true, has_more: false, scheme, counts_now, profiles };
        self.unsent.extend(behind.iter().map(|&shard| (shard, empty.clone())));
        if !behind.is_empty() || self.lost_rows.is_none() {
            self.distribute();
        }
        self.links.next_chunks(&mut self.unsent, |rest, sequence| {
            let profiles = { ChunkBudget::FULL }.take(&mut rest.profiles, |(_, profile)| profile.bytes() + 16);
            let (begins_full_set, has_more) = (std::mem::take(&mut rest.begins_full_set), !rest.profiles.is_empty());
            (ProfileUpdate { sequence, begins_full_set, has_more, scheme, counts_now, profiles }.into(), has_more)
        })
    }
}

impl StateMachine for Profiles {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn replay(&mut self, record: &[u8]) -> Result<(), String> {
        record::decode(record, |entry| self.sets.apply(entry))
    }

    fn finish_replay(&mut self) {
        let examples = self.distribute();
        lost_rows::warn("profile", self.lost_rows.unwrap_or(0), examples.into_iter());
    }

    fn read(&self, _: Timestamp, request: &Request) -> Option<Answer> {
        matches!(request, Request::CountLostRows(_)).then(|| Ok(Response::CountLostRows(self.lost_rows.unwrap_or(0))))
    }

    /// The count changes only once a round is stored.
    fn read_during_round(&self, now: Timestamp, request: &Request) -> Option<Answer> {
        self.read(now, request)
    }

    fn expire(&mut self, now: Timestamp) {
        if self.sets.unfinished.is_some() && now >= *self.abandon_at.get_or_insert(now.plus(UPLOAD_TIMEOUT)) {
            self.sets.apply(ProfileLogEntry::Abandon);
        }
    }

    fn decide(&mut self, now: Timestamp, request: Request) -> (Answer, Affected) {
        let (entry, response) = match self.check(now, request) {
            Ok(decision) => decision,
            Err(fault) => return (Err(fault), Affected::Nothing),
        };
        if self.decided.is_empty() {
            self.before = self.sets.clone();
        }
        let affected = if matches!(entry, ProfileLogEntry::Commit) { Affected::Everything } else { Affected::Nothing };
        self.sets.apply(entry.clone());
        self.decided.push(entry);
        self.abandon_at = None;
        (Ok(response), affected)
    }

    fn log_record(&self) -> Option<(Bytes, Durability)> {
        // The sync of a commit covers the chunks before it.
        let commits = self.decided.iter().any(|entry| matches!(entry, ProfileLogEntry::Commit));
        Some((record::encode(self.decided.iter())?, if commits { Durability::Synced } else { Durability::Written }))
    }

    fn roll_back(&mut self) {
        self.sets = std::mem::take(&mut self.before);
        self.decided.clear();
    }

    fn publish(&mut self) -> Calls {
        self.before = ProfileSets::default();
        if std::mem::take(&mut self.decided).iter().any(|entry| matches!(entry, ProfileLogEntry::Commit)) {
            self.links.resend_all();
            self.lost_rows = None;
        }
        self.calls()
    }

    fn on_replies(&mut self, answers: Vec<(Address, Answer)>) -> Calls {
        answers
            .into_iter()
            .for_each(|(from, answer)| self.links.record_reply(from, answer.and_then(ProfileUpdate::unwrap)));
        self.calls()
    }

    fn confirm(&self, answer: Answer, affected: Affected) -> Answer {
        self.links.confirm_all(answer, matches!(affected, Affected::Everything))
    }

    fn has_shrunk(&mut self) -> bool {
        std::mem::take(&mut self.sets.has_shrunk)
    }

    fn is_worth_a_snapshot(&self) -> bool {
        self.sets.unfinished.is_none() && self.sets.current.as_ref().is_none_or(|set| set.chunks.len() <= 1)
    }

    fn snapshot(&self) -> Vec<Bytes> {
        let mut records = Vec::new();
        for (set, end) in [(&self.sets.current, Some(ProfileLogEntry::Commit)), (&self.sets.unfinished, None)] {
            let &Some(ProfileSet { number, scheme, counts_now, ref chunks }) = set else { continue };
            records.extend(record::encode([ProfileLogEntry::Begin { number, scheme, counts_now }].iter()));
            records.extend(chunks.iter().map(|(record, _)| record.clone()));
            records.extend(record::encode(end.iter()));
        }
        records
    }
}
