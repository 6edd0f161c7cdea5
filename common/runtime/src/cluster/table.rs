//! The placement table: which node holds each actor. The leader writes it, and every process routes by it.
//!
//! An actor never runs on two nodes at once. It gets a new holder only when the old one has reported it closed, or has
//! lost its lease.

use nearway_map::{Epoch, Name};
use nearway_protocol::{Address, NetworkVersion};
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
    pub(crate) fn is_moving(&self) -> bool {
        self.successor.is_some() || self.closing.is_some()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlacementTable {
    /// Grows with every table.
    pub epoch: Epoch,
    pub fingerprint: String,
    /// The network whose actors are placed.
    pub network: NetworkVersion,
    pub hosts: Vec<Host>,
    /// Indexed by [`Address::index`].
    pub placements: Vec<Placement>,
}

impl PlacementTable {
    pub fn placement(&self, address: Address) -> Option<&Placement> {
        self.placements.get(address.index())
    }

    pub fn host(&self, id: HostId) -> Option<&Host> {
        self.hosts.iter().find(|host| host.id == id)
    }

    pub fn is_moving(&self) -> bool {
        self.placements.iter().any(Placement::is_moving)
    }
}
