//! One process's copy of the leases and the placement table, with the times at which it read them.
//!
//! A stored value is a version byte and then MessagePack with named fields. An empty value is a lease that has ended.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::kv::{KvEntry, KvRevision};
use super::lease::{Lease, MemberRole, RENEW_INTERVAL, REVOKE_TIMEOUT};
use super::table::{Host, PlacementTable};
use super::transport::{MESSAGE_VERSION, PeerId};

pub const TABLE_KEY: &str = "table";

pub fn node_key(name: &str) -> String {
    format!("node {name}")
}

pub fn encode(value: &impl Serialize) -> Bytes {
    let mut bytes = vec![MESSAGE_VERSION];
    rmp_serde::encode::write_named(&mut bytes, value).expect("plain fields can be encoded into memory");
    bytes.into()
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    nearway_protocol::msgpack::read(&mut bytes.strip_prefix(&[MESSAGE_VERSION])?).ok()
}

/// The last entry that was read from a lease's key. `lease` is `None` if the lease has ended.
pub struct ObservedLease {
    pub revision: KvRevision,
    pub lease: Option<Lease>,
    /// When this lease was first seen, and when its latest renewal was.
    first_seen: Instant,
    last_renewed: Instant,
    /// The view's `gaps` at that renewal.
    gaps: Duration,
}

impl ObservedLease {
    /// Renewals may still be in transit when a process dies, so this asks for a longer run of them.
    pub fn is_surely_alive(&self) -> bool {
        self.lease.is_some() && self.last_renewed - self.first_seen >= 2 * RENEW_INTERVAL + Duration::from_millis(250)
    }
}

pub struct ClusterView {
    pub by_key: BTreeMap<String, ObservedLease>,
    pub table: Arc<PlacementTable>,
    pub table_revision: KvRevision,
    /// Every entry up to this revision has been read.
    pub cursor: KvRevision,
    /// Since when all leases were polled without a gap. Renewals missed in a gap do not count against their holders.
    watching_since: Instant,
    /// The length of all gaps so far, and when it last polled.
    gaps: Duration,
    last_poll: Instant,
}

impl Default for ClusterView {
    fn default() -> Self {
        let (by_key, table, table_revision, cursor, gaps) = Default::default();
        Self { by_key, table, table_revision, cursor, watching_since: Instant::now(), gaps, last_poll: Instant::now() }
    }
}

impl ClusterView {
    pub fn apply(&mut self, KvEntry { key, revision, value }: KvEntry) {
        if key == TABLE_KEY {
            if revision > self.table_revision {
                (self.table, self.table_revision) = (Arc::new(decode(&value).unwrap_or_default()), revision);
            }
            return;
        }
        let (old, now) = (self.by_key.get(&key), Instant::now());
        if old.is_some_and(|old| old.revision >= revision) {
            return;
        }
        let with_id = |lease: Lease| Lease { id: if lease.id == KvRevision(0) { revision } else { lease.id }, ..lease };
        let lease = (!value.is_empty()).then(|| decode(&value).map_or_else(foreign_lease, with_id));
        let peer = |lease: &Option<Lease>| lease.as_ref().map(|lease| lease.peer);
        let first_seen = old.filter(|old| peer(&old.lease) == peer(&lease)).map_or(now, |old| old.first_seen);
        self.by_key.insert(key, ObservedLease { revision, lease, first_seen, last_renewed: now, gaps: self.gaps });
    }

    pub fn leases(&self) -> impl Iterator<Item = &Lease> {
        self.by_key.values().filter_map(|seen| seen.lease.as_ref())
    }

    /// `is_gap` says whether renewals since the last call may have been missed.
    pub fn note_poll(&mut self, is_gap: bool) {
        let before = std::mem::replace(&mut self.last_poll, Instant::now());
        if is_gap {
            (self.watching_since, self.gaps) = (self.last_poll, self.gaps + (self.last_poll - before));
        }
    }

    /// On a lossy network no stretch may be free of gaps, so twice the time between them is enough too.
    pub fn may_be_revoked(&self, seen: &ObservedLease) -> bool {
        let watched = seen.last_renewed.elapsed().saturating_sub(self.gaps - seen.gaps);
        let unbroken = seen.last_renewed.max(self.watching_since).elapsed();
        seen.lease.is_some() && (unbroken >= REVOKE_TIMEOUT || watched >= 2 * REVOKE_TIMEOUT)
    }

    /// Whether the host's lease, or a later write to its key, was read. If so, an absent lease has ended for good.
    pub fn has_read_lease_of(&self, host: &Host) -> bool {
        self.by_key.get(&node_key(&host.name)).is_some_and(|seen| seen.revision >= host.id)
    }
}

/// Stands for a lease in a format of another version, whose process cannot share a cluster with this one.
fn foreign_lease() -> Lease {
    let (role, (layout, reloaded, report)) = (MemberRole::Coordinator, Default::default());
    Lease { role, peer: PeerId(0), id: KvRevision(1), layout, reloaded, is_admitted: true, report }
}
