//! Carries calls to actors, wherever they run.

mod interface;
mod local;
mod mailbox;
mod packet;
mod remote;
mod server;
mod shards;
#[cfg(test)]
mod tests;

pub use self::interface::{Bus, Router};
pub use self::local::LocalRouter;
pub use self::mailbox::{Envelope, InlineHandler, Mailbox, Replier};
pub use self::packet::{Packet, PacketHeader};
pub use self::remote::RemoteRouter;
pub use self::server::{InFlight, RpcServer};
pub use self::shards::BusShards;

/// How long a call waits for a swap of maps, and why it fails after that.
const MAX_SWAP_WAIT: std::time::Duration = std::time::Duration::from_secs(120);
const SWAPPING: &str = "is still moving to a new map";
/// Why an actor cannot answer yet during a handover. Its caller may not have read of that in the table.
pub const MOVING: &str = "is moving to another node";
