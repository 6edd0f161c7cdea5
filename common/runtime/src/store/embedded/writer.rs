//! The store's thread: it gathers calls into group commits, syncs on time, and reopens the database after a failure.
//!
//! fjall refuses every write once one has failed. So any error closes the database, and a later call reopens it, with
//! the same verification as at startup.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::check;
use super::commit::{Command, Committer, MAX_QUEUED_CALLS};
use super::db::LogDb;
use super::error::{EmbeddedError, catch_panics};
use super::logs::LogStates;
use super::store_dir::{DATABASE, StoreDir};
use super::watermark::{Watermark, WatermarkFile};

/// Half the promised second; the other half is for the sync itself.
const SYNC_DELAY: Duration = Duration::from_millis(500);
const REOPEN_DELAY: Duration = Duration::from_millis(if cfg!(test) { 10 } else { 1000 });

pub struct Writer {
    db: Result<LogDb, Outage>,
    committer: Committer,
    memtable_bytes: u64,
    sync_due: Option<Instant>,
    /// Last, so that the lock is released after the database is closed.
    _store_dir: StoreDir,
}

/// Why the database is closed, and when to try it again.
struct Outage {
    error: EmbeddedError,
    reopen_at: Instant,
}

impl Writer {
    pub fn open(dir: &Path, memtable_bytes: u64) -> Result<Self, EmbeddedError> {
        let store_dir = StoreDir::lock(dir, create)?;
        let (db, logs) = load(dir, &Watermark::read(dir)?)?;
        store_dir.upgrade()?;
        let committer = Committer::new(dir.to_owned(), WatermarkFile::open(dir)?, logs);
        Ok(Self { db: Ok(db), committer, memtable_bytes, sync_due: None, _store_dir: store_dir })
    }

    /// Returns when the queue is closed and all its calls are answered.
    pub fn run(mut self, queue: &Receiver<Command>) {
        let mut deferred = None;
        loop {
            let first = match deferred.take().map_or_else(|| self.wait(queue), Ok) {
                Err(RecvTimeoutError::Disconnected) if self.committer.snapshots.is_empty() => break,
                first => first.ok(),
            };
            let mut calls = first.into_iter().chain(queue.try_iter()).take(MAX_QUEUED_CALLS);
            deferred = calls.find_map(|call| self.committer.admit(call));
            self.commit(self.sync_due.is_some_and(|due| due <= Instant::now()));
        }
        if self.sync_due.is_some() {
            self.commit(true);
        }
    }

    fn wait(&self, queue: &Receiver<Command>) -> Result<Command, RecvTimeoutError> {
        let has_work = !self.committer.snapshots.is_empty() || !self.committer.logs.stale.is_empty();
        match self.sync_due {
            _ if has_work => queue.recv_timeout(Duration::ZERO),
            Some(due) => queue.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => Ok(queue.recv()?),
        }
    }

    fn commit(&mut self, sync: bool) {
        if self.db.as_ref().is_err_and(|outage| outage.reopen_at <= Instant::now()) {
            self.reopen();
        }
        let db = match &self.db {
            Ok(db) => db,
            Err(outage) => return self.committer.fail_all(&outage.error),
        };
        self.sync_due = if sync { None } else { self.sync_due.or_else(|| Some(Instant::now() + SYNC_DELAY)) };
        let outcome = catch_panics(|| {
            db.rotate_memtable_if_full(self.memtable_bytes)?;
            self.committer.commit(db, sync)?;
            // No reply waits for this: a watermark that lags after a power cut only promises less.
            if sync { self.committer.watermark.sync() } else { Ok(()) }
        });
        if let Err(error) = outcome {
            self.shut_down(error);
        }
    }

    fn shut_down(&mut self, error: EmbeddedError) {
        tracing::error!("{}", error.in_store(&self.committer.dir));
        self.committer.fail_all(&error);
        self.committer.logs.stale.clear();
        self.sync_due = None;
        let db = std::mem::replace(&mut self.db, Err(Outage { error, reopen_at: Instant::now() + REOPEN_DELAY }));
        // Closing syncs the journal if the disk allows it. A panic in it must not end the thread.
        _ = catch_unwind(AssertUnwindSafe(|| drop(db)));
    }

    fn reopen(&mut self) {
        let (Committer { dir, logs, .. }, began) = (&mut self.committer, Instant::now());
        self.db = match load(dir, &logs.watermark()) {
            Ok((db, mut loaded)) => {
                tracing::info!("the store in {} is open again", dir.display());
                loaded.keep_owners(logs);
                *logs = loaded;
                Ok(db)
            }
            // Checking a big store takes long, and calls wait meanwhile. Most of them should fail at once instead.
            Err(error) => Err(Outage { error, reopen_at: Instant::now() + REOPEN_DELAY.max(began.elapsed() * 4) }),
        };
    }
}

fn create(dir: &Path) -> Result<(), EmbeddedError> {
    catch_panics(|| LogDb::create(&dir.join(DATABASE)))?;
    let watermark = WatermarkFile::open(dir)?;
    watermark.write(&Watermark::EMPTY)?;
    watermark.sync()
}

fn load(dir: &Path, promised: &Watermark) -> Result<(LogDb, LogStates), EmbeddedError> {
    catch_panics(|| {
        let logs = check::verify(dir, promised)?;
        Ok((LogDb::open(&dir.join(DATABASE), 1)?, logs))
    })
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;
    use crate::store::embedded::commit::LogWrite;
    use crate::store::embedded::keys::{LogId, RECORD, TAIL};
    use crate::store::{Durability, EmbeddedStore, Log, Sequence, Store};

    /// No resource limit makes only a sync fail, so this test writes the record and then declares the failure.
    #[tokio::test]
    async fn a_failed_append_that_reached_the_disk_gives_way_to_the_next() {
        let (dir, log_id) = (tempfile::tempdir().unwrap(), LogId::of(Log::Registry).unwrap());
        let mut writer = Writer::open(dir.path(), 1 << 20).unwrap();
        let mut batch = writer.db.as_ref().ok().unwrap().batch();
        batch.put_tagged(&log_id.key(TAIL, 1), RECORD, b"failed");
        batch.commit(true).unwrap();
        writer.shut_down(EmbeddedError::disk("write", "the sync failed"));
        writer.reopen();

        let (reply, answer) = oneshot::channel();
        let next =
            LogWrite::Append { after: Sequence(0), record: "next".into(), durability: Durability::Synced, reply };
        writer.committer.admit(Command::LogWrite(log_id, next));
        writer.commit(false);
        assert_eq!(answer.await.unwrap(), Ok(Sequence(1)));
        drop(writer);
        let found = EmbeddedStore::open(dir.path()).unwrap().take_over(Log::Registry).await.unwrap();
        assert_eq!(found.tail, ["next"]);
    }
}
