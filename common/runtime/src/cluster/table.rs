//! The placement table: which node holds each actor. The leader writes it, and every process routes by it.
//!
//! An actor never runs on two nodes at once. It gets a new holder only when the old one has reported it closed, or has
//! lost its lease.

use std::collections::BTreeMap;

use nearway_map::{Epoch, Name};
use nearway_protocol::{ActorId, Topology};
use serde::{Deserialize, Serialize};

use super::kv::KvRevision;
use super::transport::PeerId;

/// Identifies a lease for as long as it is held. A node that rejoins after losing its lease gets a new id.
pub type HostId = KvRevision;

/// A node that may hold actors.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host {
    pub id: HostId,
    pub name: Name,
    pub peer: PeerId,
}

/// Where one actor runs, and the state of its handover, if there is one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Placement {
    pub holder: Option<HostId>,
    /// The epoch of the table that appointed the holder.
    pub epoch: Epoch,
    /// The next holder, which prepares while the current one serves.
    pub successor: Option<HostId>,
    /// The epoch of the table that told the holder to close.
    pub closing: Option<Epoch>,
    /// Whether the holder came by a planned handover, in which case callers wait longer for it to start.
    pub is_handed_over: bool,
}

impl Placement {
    pub fn is_moving(&self) -> bool {
        self.successor.is_some() || self.closing.is_some()
    }
}

/// A request that every process read its files again. If they hold other maps, a swap follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reload {
    /// The epoch of the table that first had it.
    pub id: Epoch,
    /// The coordinator that has asked for it.
    pub requester: HostId,
    /// The epoch of the table since which the new maps serve.
    pub served_since: Option<Epoch>,
    /// Set when it has failed, or when every coordinator follows that table.
    pub outcome: Option<Result<(), String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlacementTable {
    /// Grows with every table.
    pub epoch: Epoch,
    pub topology: Topology,
    /// The last few. Only the very last may be under way.
    pub reloads: Vec<Reload>,
    pub hosts: Vec<Host>,
    /// Only those that have a holder.
    pub placements: BTreeMap<ActorId, Placement>,
}

impl PlacementTable {
    pub fn reload_under_way(&self) -> Option<&Reload> {
        self.reloads.last().filter(|reload| reload.outcome.is_none())
    }

    pub fn host(&self, id: HostId) -> Option<&Host> {
        self.hosts.iter().find(|host| host.id == id)
    }

    pub fn is_moving(&self) -> bool {
        self.placements.values().any(Placement::is_moving) || self.reload_under_way().is_some()
    }
}
