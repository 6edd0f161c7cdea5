//! Which actors run, and where a call goes, also while new maps take the place of the old.
//!
//! A swap builds the new shards beside the old, and then restarts each owner on the new map from its log. Requests reach
//! the new actors only after the last stage, when all old ones have closed. Until then the old shards answer searches,
//! and a call for an actor that has closed waits.

use serde::{Deserialize, Serialize};

use crate::error::Code;
use crate::maps::Layout;
use crate::message::{ActorId, Address, Fault, NetworkVersion, Request};

/// An actor closes only after those that call it. The owners of times go first, because the new shards take longest to
/// apply what those send, and fixes and claims should not wait for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Stage {
    /// The new shards are built. Only in this stage can the swap still be given up.
    Building,
    ClosingTimes,
    ClosingMonitors,
    StartingTimes,
    /// Its claims must not reach the new shards while the old ones answer.
    ClosingRegistry,
    ClosingDirectories,
    StartingDirectories,
    ClosingShards,
}

impl Stage {
    pub const ALL: [Self; 8] = [
        Self::Building,
        Self::ClosingTimes,
        Self::ClosingMonitors,
        Self::StartingTimes,
        Self::ClosingRegistry,
        Self::ClosingDirectories,
        Self::StartingDirectories,
        Self::ClosingShards,
    ];

    pub fn next(self) -> Option<Self> {
        Self::ALL.get(self as usize + 1).copied()
    }

    /// When the old actor closes, and when the new one starts.
    fn of(address: Address) -> (Self, Self) {
        match address {
            Address::Live | Address::Profiles | Address::Learned => (Self::ClosingTimes, Self::StartingTimes),
            Address::Monitors => (Self::ClosingMonitors, Self::StartingTimes),
            Address::Registry => (Self::ClosingRegistry, Self::StartingDirectories),
            Address::Directory(_) | Address::DirectoryIn(..) => (Self::ClosingDirectories, Self::StartingDirectories),
            Address::Shard(_) => (Self::ClosingShards, Self::Building),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Swap {
    pub next: Layout,
    pub stage: Stage,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Topology {
    /// What requests are answered from.
    pub serving: Layout,
    pub swap: Option<Swap>,
}

/// Who makes a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caller {
    /// A coordinator, for a user.
    Request,
    /// An actor, or whoever leads a swap. Neither waits for the swap.
    Actor,
}

impl Topology {
    /// The maps that will be served, whatever fails from now on.
    pub fn committed(&self) -> &Layout {
        self.swap.as_ref().filter(|_| self.is_switching()).map_or(&self.serving, |swap| &swap.next)
    }

    /// Whether a swap has begun to close owners.
    pub fn is_switching(&self) -> bool {
        self.swap.as_ref().is_some_and(|swap| swap.stage > Stage::Building)
    }

    /// Whether the swap has closed this actor of the serving maps, or is closing it.
    fn has_closed(&self, actor: ActorId) -> bool {
        self.swap.as_ref().is_some_and(|swap| swap.stage >= Stage::of(actor.address).0 && !swap.next.has(actor.network))
    }

    /// The actors that the swap has started so far.
    fn started(&self) -> impl Iterator<Item = ActorId> {
        self.swap.iter().flat_map(|Swap { next, stage }| {
            next.actors().filter(|actor| *stage >= Stage::of(actor.address).1 && !self.serving.has(actor.network))
        })
    }

    /// The actors that should run now.
    pub fn actors(&self) -> impl Iterator<Item = ActorId> {
        self.serving.actors().filter(|&actor| !self.has_closed(actor)).chain(self.started())
    }

    /// The actors that must be ready before the swap goes on.
    pub fn awaited(&self) -> Vec<ActorId> {
        let is_awaited = |actor: &ActorId| match self.swap.as_ref().map(|swap| swap.stage) {
            Some(Stage::StartingTimes) => actor.address.shard().is_none(),
            stage => stage == Some(Stage::StartingDirectories),
        };
        self.started().filter(is_awaited).collect()
    }

    /// The actor that a call is for; `None` if the call must wait for the swap. `is_portable` is that of its [`Request`].
    #[inline]
    pub fn resolve(
        &self,
        (caller, network): (Caller, NetworkVersion),
        to: Address,
        is_portable: bool,
    ) -> Result<Option<ActorId>, Fault> {
        if let Address::DirectoryIn(id, directory) = to {
            let swap = self.swap.as_ref().filter(|swap| swap.stage >= Stage::StartingDirectories);
            let version = swap.map_or(&self.serving, |swap| &swap.next).version(id);
            return Ok(Some(version.unwrap_or_default().actor(Address::Directory(directory))));
        }
        let Some(serving) = self.serving.version(network.id).filter(|_| caller == Caller::Request) else {
            return Ok(Some(network.actor(to)));
        };
        match &self.swap {
            _ if serving == network || is_portable => Ok(Some(serving.actor(to)).filter(|&to| !self.has_closed(to))),
            // This coordinator has started during the swap, and has only the new maps.
            Some(swap) if swap.next.has(network) => Ok(None),
            _ => Err(Code::Superseded.because("the map has changed during the request").into()),
        }
    }
}

impl Request {
    /// Whether neither it nor its reply has any of a map's own numbers, so that it may go to the owner on a later map.
    pub fn is_portable(&self) -> bool {
        use Request::*;
        matches!(self, ReadCatalog(_) | ConfigureCollection(_) | DropCollection(_) | FreezeCollection(_))
            || matches!(self, ReserveClaims(_) | ReadClaims(_) | AmendClaim(_) | DeleteObject(_) | CountObjects(_))
            || matches!(self, PutTraffic(_) | ClearTraffic(_) | CountLostRows(_) | DeleteMonitor(_) | PruneMonitors(_))
            || matches!(self, BeginProfiles(_) | AddProfiles(_) | EndProfiles(_) | ForgetLearned(_) | ReadLearned(_))
            || matches!(self, ExportLog(_) | ListClaims(_) | IndexCurrentPositions(_) | FindMissingProps(_))
            || matches!(self, PutZones(_) | ListZones(_) | FindMissingZones(_) | ReadZoneEvents(_))
    }
}
