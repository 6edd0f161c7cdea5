//! fjall, set up for logs: big values that are written once, seldom read and soon deleted.
//!
//! Memtables are rotated from here. fjall would let them grow while its worker is busy, and can fill that worker's
//! queue with requests to rotate until the worker blocks on its own queue.

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fjall::compaction::Leveled;
use fjall::config::{CompressionPolicy, FilterPolicy};
use fjall::{
    AbstractTree, CompressionType, Database, Iter, Keyspace, KeyspaceCreateOptions, KvSeparationOptions, LsmError,
    OwnedWriteBatch, PersistMode, Slice,
};

use super::error::{Context, EmbeddedError};
use crate::schedule::lower_priority;

const KEYSPACE: &str = "logs";
/// Only takeovers read, and they read each block once.
const CACHE_BYTES: u64 = 256 << 10;
const MAX_OPEN_FILES: usize = 32;
/// At 30 fjall waits for compaction for ever, even if its worker has died of a full disk.
const MAX_UNCOMPACTED_RUNS: usize = 28;
const FLUSH_POLL: Duration = Duration::from_millis(1);
const POLLS_BEFORE_SYNC: u64 = 100;

pub struct LogDb {
    keyspace: Keyspace,
    database: Database,
}

impl LogDb {
    pub fn create(path: &Path) -> Result<(), EmbeddedError> {
        // Values are stored apart from keys, so compaction moves only keys. Most are deleted before a rewrite.
        let separation = KvSeparationOptions::default()
            .compression(CompressionType::None)
            .separation_threshold(256)
            .file_target_size(16 << 20)
            .staleness_threshold(0.6)
            .age_cutoff(1.0);
        let options = KeyspaceCreateOptions::default()
            .max_memtable_size(u64::MAX)
            .with_kv_separation(Some(separation))
            .filter_policy(FilterPolicy::disabled())
            .data_block_compression_policy(CompressionPolicy::disabled())
            .compaction_strategy(Arc::new(Leveled::default().with_l0_threshold(2)));
        database(path, 0)?.keyspace(KEYSPACE, || options).map(drop).context("create its database")
    }

    /// With no workers, no file is flushed or compacted.
    pub fn open(path: &Path, workers: usize) -> Result<Self, EmbeddedError> {
        let database = database(path, workers)?;
        if !database.keyspace_exists(KEYSPACE) {
            return Err(EmbeddedError::Damaged("its database holds no logs".into()));
        }
        let keyspace = database.keyspace(KEYSPACE, KeyspaceCreateOptions::default).context("open its database")?;
        Ok(Self { keyspace, database })
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Slice>, EmbeddedError> {
        self.keyspace.get(key).context("read")
    }

    pub fn range(&self, from: [u8; 17], before: [u8; 17]) -> Iter {
        self.keyspace.range(from..before)
    }

    pub fn batch(&self) -> Batch<'_> {
        Batch { keyspace: &self.keyspace, batch: self.database.batch(), value: Vec::new() }
    }

    /// Starts a new memtable if the active one is full, after waiting until the previous one is flushed.
    pub fn rotate_memtable_if_full(&self, memtable_bytes: u64) -> Result<(), EmbeddedError> {
        if self.keyspace.tree.l0_run_count() >= MAX_UNCOMPACTED_RUNS {
            return Err(EmbeddedError::disk("write", "compaction keeps failing"));
        }
        if self.keyspace.tree.active_memtable().size() < memtable_bytes {
            return Ok(());
        }
        for poll in (0..).take_while(|_| self.keyspace.sealed_memtable_count() > 0) {
            // This fails once the worker has died. It also syncs, so that a long wait does not delay durability.
            let mode = if poll == POLLS_BEFORE_SYNC { PersistMode::SyncData } else { PersistMode::Buffer };
            self.database.persist(mode).context("write")?;
            thread::sleep(FLUSH_POLL);
        }
        self.keyspace.rotate_memtable().map(drop).context("write")
    }
}

fn database(path: &Path, workers: usize) -> Result<Database, EmbeddedError> {
    let builder = Database::builder(path)
        .journal_compression(CompressionType::None)
        .cache_size(CACHE_BYTES)
        .max_cached_files(Some(MAX_OPEN_FILES))
        .worker_threads_unchecked(workers);
    // Its worker inherits a low priority. A compaction would otherwise take a core from the requests for 100 ms.
    let open = move || {
        lower_priority();
        builder.open()
    };
    let opening = thread::Builder::new().spawn(open).context("start its thread")?;
    match opening.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
        Err(fjall::Error::Storage(LsmError::Unrecoverable)) => {
            Err(EmbeddedError::Damaged("a table or blob file under `db/keyspaces` is missing or changed".into()))
        }
        opened => opened.context("open its database"),
    }
}

/// Changes that reach the disk all together or not at all, and only after those of every earlier batch.
pub struct Batch<'a> {
    keyspace: &'a Keyspace,
    batch: OwnedWriteBatch,
    value: Vec<u8>,
}

impl Batch<'_> {
    pub fn put(&mut self, key: &[u8], value: &[u8]) {
        self.batch.insert(self.keyspace, key, value);
    }

    pub fn put_tagged(&mut self, key: &[u8], tag: u8, record: &[u8]) {
        self.value.clear();
        self.value.push(tag);
        self.value.extend_from_slice(record);
        self.batch.insert(self.keyspace, key, self.value.as_slice());
    }

    pub fn remove(&mut self, key: &[u8]) {
        self.batch.remove(self.keyspace, key);
    }

    pub fn commit(self, sync: bool) -> Result<(), EmbeddedError> {
        let mode = if sync { PersistMode::SyncData } else { PersistMode::Buffer };
        self.batch.durability(Some(mode)).commit().context("write")
    }
}
