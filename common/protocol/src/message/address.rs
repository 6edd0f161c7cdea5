//! The names of the actors. They say nothing of where an actor runs, which only the bus knows. Each network has its own
//! actors, but for the registry. A caller's bus belongs to one version of one network, and adds that to each address.

use std::fmt;

use nearway_map::{DirectoryId, NetworkId, ShardId};
use serde::{Deserialize, Serialize};

use super::Fault;
use crate::error::Code;

/// A network on one of its maps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NetworkVersion {
    pub id: NetworkId,
    /// The first half of the map's fingerprint.
    pub map: u64,
}

/// An actor among those of all networks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ActorId {
    pub network: NetworkVersion,
    pub address: Address,
}

impl ActorId {
    /// It belongs to no map, and so is among the actors that every swap restarts.
    pub const REGISTRY: Self =
        Self { network: NetworkVersion { id: NetworkId(0), map: 0 }, address: Address::Registry };
}

impl NetworkVersion {
    #[inline]
    pub fn actor(self, address: Address) -> ActorId {
        if address == Address::Registry { ActorId::REGISTRY } else { ActorId { network: self, address } }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Address {
    /// The owner of collections and claims.
    Registry,
    /// The owner of live traffic.
    Live,
    /// The owner of time profiles.
    Profiles,
    /// The owner of learned times.
    Learned,
    Directory(DirectoryId),
    /// The owner of the monitors' definitions.
    Monitors,
    Shard(ShardId),
    /// A directory as the registry names it, since that serves those of all networks.
    DirectoryIn(NetworkId, DirectoryId),
}

impl Address {
    /// The actors that serve a map of that many shards.
    pub fn all(shards: usize) -> impl Iterator<Item = Self> {
        let shards = (0..shards).map(ShardId::at).map(Self::Shard);
        [Self::Registry, Self::Live, Self::Profiles, Self::Learned]
            .into_iter()
            .chain(DirectoryId::all().map(Self::Directory))
            .chain([Self::Monitors])
            .chain(shards)
    }

    /// The actor's place in [`Address::all`], or among the directories of all networks.
    pub fn index(self) -> usize {
        match self {
            Self::Registry => 0,
            Self::Live => 1,
            Self::Profiles => 2,
            Self::Learned => 3,
            Self::Directory(directory) => 4 + directory.index(),
            Self::Monitors => 4 + DirectoryId::COUNT,
            Self::Shard(shard) => 5 + DirectoryId::COUNT + shard.index(),
            Self::DirectoryIn(network, directory) => network.index() * DirectoryId::COUNT + directory.index(),
        }
    }

    /// The kind of actor, as a label in metrics.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Registry => "registry",
            Self::Live => "live",
            Self::Profiles => "profiles",
            Self::Learned => "learned",
            Self::Directory(_) | Self::DirectoryIn(..) => "directory",
            Self::Monitors => "monitors",
            Self::Shard(_) => "shard",
        }
    }

    pub fn shard(self) -> Option<ShardId> {
        if let Self::Shard(shard) = self { Some(shard) } else { None }
    }

    pub fn not_yet(self, reason: impl fmt::Display) -> Fault {
        Fault::NotYet(format!("{self} {reason}"))
    }

    pub fn unavailable(self, reason: impl fmt::Display) -> Fault {
        Code::ShardUnavailable.because(format_args!("{self} {reason}")).into()
    }

    pub fn misaddressed(self) -> Fault {
        Code::Internal.because(format_args!("{self} got a message that is not for it")).into()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Registry => f.write_str("registry"),
            Self::Live => f.write_str("the owner of traffic"),
            Self::Monitors => f.write_str("the owner of monitors"),
            Self::Profiles => f.write_str("the owner of profiles"),
            Self::Learned => f.write_str("the owner of learned times"),
            Self::Directory(directory) | Self::DirectoryIn(_, directory) => write!(f, "directory {directory}"),
            Self::Shard(shard) => write!(f, "shard {shard}"),
        }
    }
}
