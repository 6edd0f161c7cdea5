//! What owners see of a store, on a local disk or in NATS.

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use nearway_map::{DirectoryId, NetworkSlot};
use nearway_protocol::Address;
use tokio::sync::oneshot;

/// Identifies a log by its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Log {
    Registry,
    Directory(NetworkSlot, DirectoryId),
    Live(NetworkSlot),
    Profiles(NetworkSlot),
    Monitors(NetworkSlot),
    Learned(NetworkSlot),
}

impl Log {
    /// The number of logs in a store with one network.
    pub const KINDS: usize = DirectoryId::COUNT + 5;

    /// `None` for a shard, which has no log.
    pub fn of(owner: Address, slot: NetworkSlot) -> Option<Self> {
        Some(match owner {
            Address::Registry => Self::Registry,
            Address::Directory(id) | Address::DirectoryIn(_, id) => Self::Directory(slot, id),
            Address::Live => Self::Live(slot),
            Address::Profiles => Self::Profiles(slot),
            Address::Monitors => Self::Monitors(slot),
            Address::Learned => Self::Learned(slot),
            Address::Shard(_) => return None,
        })
    }

    /// The logs of a store that has so many networks.
    pub fn all(slots: usize) -> impl Iterator<Item = Self> {
        let of_slot = |slot| Address::all(0).skip(1).filter_map(move |owner| Self::of(owner, NetworkSlot::at(slot)));
        (0..slots).flat_map(of_slot).chain([Self::Registry])
    }

    /// Its kind, below [`Self::KINDS`], and its slot. They are part of the formats of the embedded store and of backups.
    pub(super) fn numbers(self) -> [u32; 2] {
        const LIVE: u32 = DirectoryId::COUNT as u32 + 1;
        match self {
            Self::Registry => [0, 0],
            Self::Directory(slot, id) => [1 + id.0, slot.0],
            Self::Live(slot) => [LIVE, slot.0],
            Self::Profiles(slot) => [LIVE + 1, slot.0],
            Self::Monitors(slot) => [LIVE + 2, slot.0],
            Self::Learned(slot) => [LIVE + 3, slot.0],
        }
    }
}

/// A position in a log. It grows with every append and takeover, though not always by one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sequence(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Durability {
    /// Handed to the operating system before the reply, and synced within a second.
    Written,
    /// On the disk before the reply.
    Synced,
}

/// The contents of a log, as a takeover returns them.
#[derive(Debug, Default)]
pub struct Recovered {
    /// The records of the latest snapshot.
    pub snapshot: Vec<Bytes>,
    /// The records that were appended after it, in order.
    pub tail: Vec<Bytes>,
    /// The takeover's own sequence, which the first append follows.
    pub last: Sequence,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("another owner has taken the log over")]
    Fenced,
    /// The text names the store and the cause.
    #[error("{0}")]
    Failed(String),
    /// A remote store gave no answer. The operation may have taken effect, or may still do so, so the owner must take
    /// the log over again. The text names the cause.
    #[error("{0}")]
    Unreachable(String),
}

pub type StoreFuture<T> = BoxFuture<'static, Result<T, StoreError>>;
/// Completes a [`StoreFuture`]. A write still counts if its caller has stopped waiting.
pub type Reply<T> = oneshot::Sender<Result<T, StoreError>>;

pub trait Store: Send + Sync {
    /// Fences every earlier owner of the log, and returns all that it holds.
    fn take_over(&self, log: Log) -> StoreFuture<Recovered>;

    /// After [`StoreError::Failed`] the owner undoes the change and goes on from the same `after`. The record may
    /// or may not be found by a restart, but never together with a later append that succeeded.
    fn append(&self, log: Log, after: Sequence, record: Bytes, durability: Durability) -> StoreFuture<Sequence>;

    /// As [`Self::append`], for a record that frees space. A full store may keep room for those.
    fn append_deletion(
        &self,
        log: Log,
        after: Sequence,
        record: Bytes,
        durability: Durability,
    ) -> StoreFuture<Sequence> {
        self.append(log, after, record, durability)
    }

    /// Whether an append costs so much that an owner should wait a little for more writes.
    fn is_remote(&self) -> bool {
        false
    }

    /// Whether it is known to take only deletions and snapshots for now.
    fn is_full(&self) -> bool {
        false
    }

    /// Replaces everything up to and including `last` with `records`, all at once or not at all. Appends may go on
    /// meanwhile.
    fn snapshot(&self, log: Log, last: Sequence, records: Vec<Bytes>) -> StoreFuture<()>;
}

/// A store that accepts every write and keeps nothing.
pub struct NoStore;

impl Store for NoStore {
    fn take_over(&self, _: Log) -> StoreFuture<Recovered> {
        ready(Ok(Recovered::default())).boxed()
    }

    fn append(&self, _: Log, after: Sequence, _: Bytes, _: Durability) -> StoreFuture<Sequence> {
        ready(Ok(Sequence(after.0 + 1))).boxed()
    }

    fn snapshot(&self, _: Log, _: Sequence, _: Vec<Bytes>) -> StoreFuture<()> {
        ready(Ok(())).boxed()
    }
}
