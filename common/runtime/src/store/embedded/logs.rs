//! The state of each log, and how that state and the log's records are read from the database.
//!
//! A log is its snapshot's records and then every sequence number up to its head, without a gap. Other keys are stale.

use std::collections::VecDeque;

use bytes::Bytes;

use super::db::LogDb;
use super::error::{Context, EmbeddedError};
use super::keys::{self, KeyRange, LOG_COUNT, LogId, MANIFEST, MAX_SECTION, Manifest, RECORD, SYNCS, TAIL, TAKEOVER};
use super::watermark::Watermark;
use crate::store::interface::{Recovered, Sequence};

#[derive(Clone, Copy, Default)]
pub struct LogState {
    pub manifest: Manifest,
    /// The last acknowledged sequence number. A failed append may lie after it, until the next one overwrites it.
    pub head: u64,
    /// The sequence number of the current owner's takeover.
    pub owned_since: u64,
    /// The highest key section in use. The next snapshot takes the one after it.
    pub last_section: u64,
}

pub struct LogStates {
    /// By [`LogId::index`].
    pub states: Vec<LogState>,
    pub syncs: u64,
    /// Keys to delete. Whatever replaces them is already synced.
    pub stale: VecDeque<KeyRange>,
}

impl LogStates {
    /// Scans all keys, and fails unless the database holds all that the watermark promises.
    pub fn load(db: &LogDb, promised: &Watermark) -> Result<Self, EmbeddedError> {
        let mut logs = Self { states: vec![LogState::default(); LOG_COUNT], syncs: 0, stale: VecDeque::new() };
        for log_id in LogId::all() {
            let state = logs.load_log(db, log_id)?;
            let (head, promised) = (state.head, promised.heads[log_id.index()]);
            if head < promised {
                return Err(journal_lost(&format!("{log_id} ends at record {head} instead of {promised}")));
            }
            logs.states[log_id.index()] = state;
        }
        logs.syncs = db.get(SYNCS)?.and_then(|bytes| keys::decode(&bytes)).map_or(0, |[syncs]| syncs);
        if logs.syncs < promised.syncs {
            return Err(journal_lost("its last synced write is gone"));
        }
        Ok(logs)
    }

    fn load_log(&mut self, db: &LogDb, log_id: LogId) -> Result<LogState, EmbeddedError> {
        let manifest = match db.get(&log_id.key(MANIFEST, 0))? {
            Some(bytes) => Manifest::decode(&bytes).ok_or_else(|| unreadable(log_id))?,
            None => Manifest::default(),
        };
        let (mut head, mut records, mut last_section) = (manifest.last, 0, manifest.section.max(TAIL));
        for entry in db.range(log_id.key(TAIL, 0), log_id.key(MAX_SECTION, 0)) {
            let key = entry.key().context("read")?;
            let [section, index] = keys::decode(&key[1..]).ok_or_else(|| unreadable(log_id))?;
            let section = section & MAX_SECTION;
            last_section = last_section.max(section);
            if section == TAIL && index > manifest.last {
                head += 1;
                if index != head {
                    return Err(journal_lost(&format!("{log_id} lacks record {head}")));
                }
            } else if section == manifest.section && index < manifest.records {
                records += 1;
            } else {
                self.note_stale(log_id, section, index);
            }
        }
        if records != manifest.records {
            return Err(journal_lost(&format!("{log_id} lacks a part of its snapshot")));
        }
        Ok(LogState { manifest, head, owned_since: head, last_section })
    }

    fn note_stale(&mut self, log_id: LogId, section: u64, index: u64) {
        match self.stale.back_mut() {
            Some(last) if (last.log_id, last.section, last.indices.end) == (log_id, section, index) => {
                last.indices.end += 1
            }
            _ => self.stale.push_back(log_id.key_range(section, index..index + 1)),
        }
    }

    /// After a reopening, owners continue from what was acknowledged, not from what reached the disk.
    pub fn keep_owners(&mut self, before: &Self) {
        for (state, before) in self.states.iter_mut().zip(&before.states) {
            (state.head, state.owned_since) = (before.head, before.owned_since);
        }
    }

    pub fn watermark(&self) -> Watermark {
        Watermark { syncs: self.syncs, heads: std::array::from_fn(|index| self.states[index].head) }
    }

    pub fn read(&self, db: &LogDb, log_id: LogId) -> Result<Recovered, EmbeddedError> {
        let LogState { manifest, head, .. } = self.states[log_id.index()];
        Ok(Recovered {
            snapshot: records(db, log_id.key_range(manifest.section, 0..manifest.records))?,
            tail: records(db, log_id.key_range(TAIL, manifest.last + 1..head + 1))?,
            last: Sequence(head),
        })
    }
}

fn records(db: &LogDb, KeyRange { log_id, section, indices }: KeyRange) -> Result<Vec<Bytes>, EmbeddedError> {
    let (mut records, mut found) = (Vec::new(), 0);
    for entry in db.range(log_id.key(section, indices.start), log_id.key(section, indices.end)) {
        match entry.value().context("read")?.split_first() {
            Some((&RECORD, record)) => records.push(Bytes::copy_from_slice(record)),
            Some((&TAKEOVER, [])) => {}
            _ => return Err(unreadable(log_id)),
        }
        found += 1;
    }
    if found == indices.end - indices.start { Ok(records) } else { Err(unreadable(log_id)) }
}

/// Every other file is checked as a whole, so only a journal can lose a part of its content.
fn journal_lost(symptom: &str) -> EmbeddedError {
    EmbeddedError::Damaged(format!("{symptom}, so a journal (`db/*.jnl`) is cut, changed or missing"))
}

fn unreadable(log_id: LogId) -> EmbeddedError {
    EmbeddedError::Damaged(format!("{log_id} is unreadable"))
}
