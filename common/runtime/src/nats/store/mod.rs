//! The log store on JetStream: one stream on disk, in which each log has its own subjects (see `layout`). Every entry
//! and head is written by compare-and-swap, so the server does the fencing.
//!
//! [`Durability`] cannot be chosen per message. The server's `sync_interval` decides for all of them, and only
//! `sync_interval: always` puts a record on the disk before it is acknowledged.

mod layout;
mod log;
mod recovery;
mod snapshot;
mod writer;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use self::log::{StreamLog, TIMEOUT};
use self::writer::LogCommand;
use super::connection::Connection;
use super::names::Names;
use super::options::Options;
use super::reserve::{Priority, Reserve};
use super::stream::{Stream, StreamSpec};
use crate::cluster::NatsHealth;
use crate::lock::lock;
use crate::store::{Durability, Log, Recovered, Reply, Sequence, Store, StoreError, StoreFuture};

pub struct NatsStore {
    /// One task per log starts its commands in order. An owner has at most one append and one snapshot in flight, which
    /// bounds the queues.
    writers: Mutex<HashMap<Log, mpsc::UnboundedSender<LogCommand>>>,
    stream: Arc<Stream>,
    names: Names,
    pub(super) reserve: Arc<Reserve>,
    /// It starts with the first takeover, since only the hosts of owners write.
    reserve_task: OnceLock<JoinHandle<()>>,
    health_task: JoinHandle<()>,
    runtime: Handle,
}

impl NatsStore {
    pub fn new(connection: Arc<Connection>, names: &Names, options: &Options, health: NatsHealth) -> Self {
        let (name, subjects) = names.store_stream();
        let (replicas, max_bytes) = (options.replicas, options.max_store_mb.map(|mb| u64::from(mb) * 1_000_000));
        let spec = StreamSpec { name, subjects, keeps_history: true, replicas, max_bytes, timeout: TIMEOUT };
        let stream = Arc::new(Stream::new(connection, spec));
        let reserve = Arc::new(Reserve::new(stream.clone(), |block| names.reserve(block)));
        let (watched, runtime) = (Arc::clone(&stream), Handle::current());
        let health_task = tokio::spawn(async move { watched.watch(&health).await });
        let (writers, reserve_task) = Default::default();
        Self { writers, stream, names: names.clone(), reserve, reserve_task, health_task, runtime }
    }

    fn start_writer(&self, log: Log) -> mpsc::UnboundedSender<LogCommand> {
        let [entries, head, snapshot_prefix] = ["log", "head", "snapshot."].map(|suffix| self.names.log(log, suffix));
        let (stream, reserve, (sender, commands)) =
            (self.stream.clone(), self.reserve.clone(), mpsc::unbounded_channel());
        self.runtime
            .spawn(writer::run(Arc::new(StreamLog { stream, reserve, entries, head, snapshot_prefix }), commands));
        sender
    }

    fn submit<T: Send + 'static>(&self, log: Log, command: impl FnOnce(Reply<T>) -> LogCommand) -> StoreFuture<T> {
        let (reply, outcome) = oneshot::channel();
        _ = lock(&self.writers).entry(log).or_insert_with(|| self.start_writer(log)).send(command(reply));
        let stopping = |_| Err(StoreError::Unreachable("the process is stopping".into()));
        outcome.map(move |outcome| outcome.unwrap_or_else(stopping)).boxed()
    }
}

impl Drop for NatsStore {
    fn drop(&mut self) {
        self.reserve_task.get().inspect(|task| task.abort());
        self.health_task.abort();
    }
}

impl Store for NatsStore {
    fn take_over(&self, log: Log) -> StoreFuture<Recovered> {
        let reserve = self.reserve.clone();
        self.reserve_task.get_or_init(|| self.runtime.spawn(async move { reserve.maintain().await }));
        self.submit(log, LogCommand::TakeOver)
    }

    fn append(&self, log: Log, after: Sequence, record: Bytes, _: Durability) -> StoreFuture<Sequence> {
        self.submit(log, |reply| LogCommand::Append { after: after.0, record, priority: Priority::Data, reply })
    }

    fn append_deletion(&self, log: Log, after: Sequence, record: Bytes, _: Durability) -> StoreFuture<Sequence> {
        self.submit(log, |reply| LogCommand::Append { after: after.0, record, priority: Priority::Cleanup, reply })
    }

    fn is_full(&self) -> bool {
        self.reserve.is_in_use()
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn snapshot(&self, log: Log, last: Sequence, records: Vec<Bytes>) -> StoreFuture<()> {
        self.submit(log, |reply| LogCommand::Snapshot { last: last.0, records, reply })
    }
}
