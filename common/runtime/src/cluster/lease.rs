//! A process's lease: the entry that it keeps renewing in the key-value store to show that it is alive.
//!
//! The holder counts from before it sent a renewal, and others count from after they saw it, each by its own monotonic
//! clock. So the holder has stopped serving before anyone may revoke the lease, whatever the wall clocks read.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use nearway_map::{Epoch, Name};
use nearway_protocol::{ActorId, Layout};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::table::HostId;
use super::transport::PeerId;

pub(super) const RENEW_INTERVAL: Duration = Duration::from_millis(500);
const LEASE_DURATION: Duration = Duration::from_millis(2500);
pub(super) const REVOKE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum MemberRole {
    #[default]
    Coordinator,
    Node(Name),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    pub role: MemberRole,
    pub peer: PeerId,
    /// The revision of this lease's first write. That write cannot know its own revision, and stores zero.
    pub id: HostId,
    /// The maps that the process serves.
    pub layout: Layout,
    /// What it has found in its files for a reload, by that reload's id.
    pub reloaded: Option<(Epoch, Result<Layout, String>)>,
    /// Whether the process has checked that no older member serves another map.
    pub is_admitted: bool,
    pub report: Report,
}

impl Lease {
    /// Whether the process has these maps in memory.
    pub fn holds(&self, layout: &Layout) -> bool {
        self.layout == *layout || matches!(&self.reloaded, Some((_, Ok(read))) if read == layout)
    }
}

/// What a process tells the leader. A coordinator sets only `applied`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub is_leaving: bool,
    /// The epoch of the table that the node follows. Of the actors that this table takes away from the node, only those
    /// in `closing` still run.
    pub applied: Epoch,
    pub closing: Vec<ActorId>,
    /// Whether an actor that the node holds has yet to open.
    pub is_starting: bool,
    /// The actors for which the node is the successor and is ready to take over.
    pub prepared: Vec<ActorId>,
}

/// The expiry time of this process's lease, which any thread may check.
pub struct LeaseTimer {
    base: Instant,
    until_micros: AtomicU64,
}

impl Default for LeaseTimer {
    fn default() -> Self {
        Self { base: Instant::now(), until_micros: AtomicU64::new(0) }
    }
}

impl LeaseTimer {
    pub(crate) fn is_valid(&self) -> bool {
        let until = self.until_micros.load(Ordering::Acquire);
        (self.base.elapsed().as_micros() as u64) < until
    }

    /// `sent` is when the successful renewal was sent, not when it was acknowledged.
    pub(crate) fn extend(&self, sent: Instant) {
        self.until_micros.store((sent + LEASE_DURATION - self.base).as_micros() as u64, Ordering::Release);
    }

    pub(crate) fn end(&self) {
        self.until_micros.store(0, Ordering::Release);
    }
}
