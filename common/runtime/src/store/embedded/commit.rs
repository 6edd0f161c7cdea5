//! One group commit: the queued log writes, a slice of a snapshot and some deletions, in one batch with at most one
//! sync. Heads and manifests advance, and callers hear of success, only after the batch is written.

use std::collections::VecDeque;
use std::path::PathBuf;

use bytes::Bytes;

use super::db::{Batch, LogDb};
use super::error::EmbeddedError;
use super::keys::{self, LogId, MANIFEST, Manifest, RECORD, SYNCS, TAIL, TAKEOVER};
use super::logs::LogStates;
use super::watermark::WatermarkFile;
use crate::store::interface::{Durability, Recovered, Reply, Sequence, StoreError};

/// Bounds the snapshot data in one batch, and so the delay that it adds to an append.
const SLICE_BYTES: usize = 512 << 10;
const SLICE_KEYS: usize = 2048;
/// Deletions keep ahead of appends, and otherwise use idle time in short steps. A snapshot may leave many thousands.
const DELETIONS_PER_APPEND: usize = 2;
const IDLE_DELETIONS: usize = 32;
/// More than owners need, who each have one append and one snapshot in flight.
pub const MAX_QUEUED_CALLS: usize = 3 * keys::LOG_COUNT;

/// A call to the store, on its way to the store's thread.
pub enum Command {
    LogWrite(LogId, LogWrite),
    Snapshot(SnapshotWrite),
}

/// A write that takes the next sequence number of its log.
pub enum LogWrite {
    TakeOver(Reply<Recovered>),
    Append { after: Sequence, record: Bytes, durability: Durability, reply: Reply<Sequence> },
}

impl LogWrite {
    fn fail(self, error: StoreError) {
        match self {
            Self::TakeOver(reply) => _ = reply.send(Err(error)),
            Self::Append { reply, .. } => _ = reply.send(Err(error)),
        }
    }
}

/// A snapshot that is being written, one slice per commit.
pub struct SnapshotWrite {
    log_id: LogId,
    /// What is written so far. The section is chosen with the first slice.
    manifest: Manifest,
    unwritten: VecDeque<Bytes>,
    reply: Reply<()>,
}

impl SnapshotWrite {
    pub fn new(log_id: LogId, last: Sequence, records: Vec<Bytes>, reply: Reply<()>) -> Self {
        Self { log_id, manifest: Manifest { last: last.0, ..Manifest::default() }, unwritten: records.into(), reply }
    }
}

/// The calls that are not answered yet, and the state that committing them advances.
pub struct Committer {
    pub dir: PathBuf,
    pub watermark: WatermarkFile,
    pub logs: LogStates,
    /// At most one per log.
    writes: Vec<(LogId, LogWrite)>,
    pub snapshots: VecDeque<SnapshotWrite>,
}

impl Committer {
    pub fn new(dir: PathBuf, watermark: WatermarkFile, logs: LogStates) -> Self {
        Self { dir, watermark, logs, writes: Vec::new(), snapshots: VecDeque::new() }
    }

    /// Returns a call that must wait for the next commit, because its outcome depends on another call in this one.
    pub fn admit(&mut self, call: Command) -> Option<Command> {
        match call {
            Command::LogWrite(log_id, _) if self.writes.iter().any(|(other, _)| *other == log_id) => return Some(call),
            Command::LogWrite(log_id, write) => self.writes.push((log_id, write)),
            Command::Snapshot(snapshot) if self.snapshots.len() >= MAX_QUEUED_CALLS => {
                _ = snapshot.reply.send(Err(EmbeddedError::Busy.in_store(&self.dir)));
            }
            Command::Snapshot(snapshot) => self.snapshots.push_back(snapshot),
        }
        None
    }

    pub fn fail_all(&mut self, error: &EmbeddedError) {
        let error = error.in_store(&self.dir);
        self.writes.drain(..).for_each(|(_, write)| write.fail(error.clone()));
        self.snapshots.drain(..).for_each(|snapshot| _ = snapshot.reply.send(Err(error.clone())));
    }

    /// After an error, the caller must fail the calls that are left.
    pub fn commit(&mut self, db: &LogDb, mut sync: bool) -> Result<(), EmbeddedError> {
        self.refuse_fenced_appends();
        self.dismiss_outdated_snapshots();

        let (mut batch, mut next) = (db.batch(), self.logs.watermark());
        let mut appended_bytes = 0;
        for (log_id, write) in &self.writes {
            let (tag, record, durability) = match write {
                LogWrite::TakeOver(_) => (TAKEOVER, &[][..], Durability::Synced),
                LogWrite::Append { record, durability, .. } => (RECORD, &record[..], *durability),
            };
            next.heads[log_id.index()] += 1;
            batch.put_tagged(&log_id.key(TAIL, next.heads[log_id.index()]), tag, record);
            appended_bytes += record.len();
            sync |= durability == Durability::Synced;
        }
        // Snapshots keep pace with appends, or a bulk load would starve them and the logs would grow without bound.
        let completes_snapshot = self.stage_snapshot(&mut batch, SLICE_BYTES.max(appended_bytes));
        self.stage_deletions(&mut batch);

        if sync || completes_snapshot {
            next.syncs += 1;
            batch.put(SYNCS, &keys::encode(&[next.syncs]));
            batch.commit(true)?;
            self.logs.syncs = next.syncs;
            self.watermark.write(&next)?;
        } else {
            batch.commit(false)?;
        }
        if completes_snapshot {
            self.answer_snapshot();
        }
        self.answer_writes(db)
    }

    fn refuse_fenced_appends(&mut self) {
        let is_fenced = |(log_id, write): &mut (LogId, LogWrite)| match write {
            LogWrite::Append { after, .. } => after.0 != self.logs.states[log_id.index()].head,
            LogWrite::TakeOver(_) => false,
        };
        self.writes.extract_if(.., is_fenced).for_each(|(_, write)| write.fail(StoreError::Fenced));
    }

    /// Runs before every slice, since a takeover may come between two.
    fn dismiss_outdated_snapshots(&mut self) {
        while let Some(snapshot) = self.snapshots.pop_front() {
            let (log_id, Manifest { section, records, last }) = (snapshot.log_id, snapshot.manifest);
            let state = &self.logs.states[log_id.index()];
            let outcome = if last < state.owned_since {
                Err(StoreError::Fenced)
            } else if last > state.head {
                let cause = format!("{log_id} ends at {}, before the snapshot's {last}", state.head);
                Err(EmbeddedError::Misuse(cause).in_store(&self.dir))
            } else if last < state.manifest.last {
                Ok(())
            } else {
                return self.snapshots.push_front(snapshot);
            };
            self.logs.stale.push_back(log_id.key_range(section, 0..records));
            _ = snapshot.reply.send(outcome);
        }
    }

    /// Adds the next slice of the oldest snapshot to the batch. Returns whether that slice is the last.
    fn stage_snapshot(&mut self, batch: &mut Batch, mut room_bytes: usize) -> bool {
        let Some(SnapshotWrite { log_id, manifest, unwritten, .. }) = self.snapshots.front_mut() else {
            return false;
        };
        if manifest.records == 0 {
            let state = &mut self.logs.states[log_id.index()];
            state.last_section += 1;
            manifest.section = state.last_section;
        }
        while room_bytes > 0
            && let Some(record) = unwritten.pop_front()
        {
            batch.put_tagged(&log_id.key(manifest.section, manifest.records), RECORD, &record);
            manifest.records += 1;
            room_bytes = room_bytes.saturating_sub(record.len().max(SLICE_BYTES / SLICE_KEYS));
        }
        if unwritten.is_empty() {
            batch.put(&log_id.key(MANIFEST, 0), &manifest.encode());
        }
        unwritten.is_empty()
    }

    fn stage_deletions(&mut self, batch: &mut Batch) {
        let count = if self.writes.is_empty() { IDLE_DELETIONS } else { DELETIONS_PER_APPEND * self.writes.len() };
        for _ in 0..count {
            let Some(key_range) = self.logs.stale.front_mut() else { return };
            match key_range.indices.next() {
                Some(index) => batch.remove(&key_range.log_id.key(key_range.section, index)),
                None => drop(self.logs.stale.pop_front()),
            }
        }
    }

    fn answer_snapshot(&mut self) {
        let Some(SnapshotWrite { log_id, manifest, reply, .. }) = self.snapshots.pop_front() else { return };
        let old = std::mem::replace(&mut self.logs.states[log_id.index()].manifest, manifest);
        self.logs.stale.push_back(log_id.key_range(old.section, 0..old.records));
        self.logs.stale.push_back(log_id.key_range(TAIL, old.last + 1..manifest.last + 1));
        _ = reply.send(Ok(()));
    }

    fn answer_writes(&mut self, db: &LogDb) -> Result<(), EmbeddedError> {
        let mut takeovers = Vec::new();
        for (log_id, write) in self.writes.drain(..) {
            let state = &mut self.logs.states[log_id.index()];
            state.head += 1;
            match write {
                LogWrite::Append { reply, .. } => _ = reply.send(Ok(Sequence(state.head))),
                LogWrite::TakeOver(_) => {
                    state.owned_since = state.head;
                    takeovers.push((log_id, write));
                }
            }
        }
        // Reading is slow and may fail, so takeovers come last, and stay in `writes` until they are read.
        self.writes.append(&mut takeovers);
        while let Some(&(log_id, _)) = self.writes.last() {
            let recovered = self.logs.read(db, log_id)?;
            if let Some((_, LogWrite::TakeOver(reply))) = self.writes.pop() {
                _ = reply.send(Ok(recovered));
            }
        }
        Ok(())
    }
}
