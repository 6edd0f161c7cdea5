//! The names of the actors. They say nothing of where an actor runs, which only the bus knows. A bus serves one
//! version of one network, and adds that to each address that it sends.

use std::fmt;

use nearway_map::{DirectoryId, NetworkId, ShardId};
use serde::{Deserialize, Serialize};

use super::Fault;
use crate::error::Code;

/// A network, and the generation of its map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NetworkVersion {
    pub id: NetworkId,
    pub generation: u32,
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

    /// The actor's place in [`Address::all`].
    pub fn index(self) -> usize {
        match self {
            Self::Registry => 0,
            Self::Live => 1,
            Self::Profiles => 2,
            Self::Learned => 3,
            Self::Directory(directory) => 4 + directory.index(),
            Self::Monitors => 4 + DirectoryId::COUNT,
            Self::Shard(shard) => 5 + DirectoryId::COUNT + shard.index(),
        }
    }

    /// The kind of actor, as a label in metrics.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Registry => "registry",
            Self::Live => "live",
            Self::Profiles => "profiles",
            Self::Learned => "learned",
            Self::Directory(_) => "directory",
            Self::Monitors => "monitors",
            Self::Shard(_) => "shard",
        }
    }

    /// Whether this names the same actor under both versions. Each generation has its own shards, and each network its own
    /// traffic, profiles and learned times. The other owners serve all networks.
    pub fn is_same_in(self, one: NetworkVersion, other: NetworkVersion) -> bool {
        match self {
            Self::Shard(_) => one == other,
            Self::Live | Self::Profiles | Self::Learned => one.id == other.id,
            Self::Registry | Self::Directory(_) | Self::Monitors => true,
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
            Self::Directory(directory) => write!(f, "directory {directory}"),
            Self::Shard(shard) => write!(f, "shard {shard}"),
        }
    }
}
