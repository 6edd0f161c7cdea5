//! Durable state: one log of opaque records for each owner, with snapshots that truncate it.
//!
//! An append names the sequence number that it expects to follow, and a new owner begins with a takeover, which takes
//! the next one. So a former owner is fenced: it can never write again.

mod backup;
#[cfg(test)]
mod contract;
mod embedded;
mod interface;

pub use self::backup::{BackupError, BackupWriter, Logs, read_backup};
pub use self::embedded::EmbeddedStore;
pub(crate) use self::interface::Reply;
pub use self::interface::{Durability, Log, NoStore, Recovered, Sequence, Store, StoreError, StoreFuture};
