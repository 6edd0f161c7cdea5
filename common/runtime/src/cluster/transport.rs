//! The transport between processes. It carries opaque packets, and may lose, duplicate or reorder them.

use std::fmt;
use std::sync::Weak;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// No request or reply is larger.
pub const MAX_PACKET_BYTES: usize = 64 << 20;
/// The first byte of each frame, and of each value in the key-value store.
pub const MESSAGE_VERSION: u8 = 6;

/// Identifies one run of one process. It is drawn at random at the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PeerId(pub u64);

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// Why a packet was certainly not sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TransportError {
    /// The text names the cause.
    #[error("{0}")]
    Down(String),
    #[error("too much is waiting to be sent")]
    Congested,
    #[error("a message may have {} MiB", MAX_PACKET_BYTES >> 20)]
    TooLarge,
}

pub trait Transport: Send + Sync {
    /// This process's own address.
    fn id(&self) -> PeerId;

    /// Queues a packet, from any thread. It never blocks, and never calls the listener itself.
    fn send(&self, to: PeerId, packet: Bytes) -> Result<(), TransportError>;

    /// Called once. Packets that arrive earlier, or after the listener has gone, are dropped.
    fn listen(&self, listener: Weak<dyn Listener>);
}

/// Receives a transport's packets. Its methods may send, but must not block.
pub trait Listener: Send + Sync {
    fn receive(&self, from: PeerId, packet: Bytes);

    /// Reports that a packet was undeliverable, since no process listens at `to`.
    fn bounce(&self, to: PeerId);
}
