//! A message between processes: a header, optionally followed by a request or an answer, both in MessagePack with
//! fields by position. The format version is in the frame that carries the packet. Fields with defaults may be added at
//! the end.

use bytes::Bytes;
use nearway_map::Epoch;
use nearway_protocol::ActorId;
use nearway_protocol::msgpack;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// `number` is chosen by the caller, and identifies one attempt of one call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PacketHeader {
    /// A request follows. Only the instance of the actor that was placed in `epoch` may take it.
    Call { number: u64, to: ActorId, epoch: Epoch },
    /// An answer follows.
    Reply { number: u64 },
    /// The reply to a duplicate of a call that is still in flight.
    Working { number: u64 },
    /// This attempt has had no effect and never will, so the caller may retry.
    NotYet { number: u64, reason: String },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub header: PacketHeader,
    pub body: Bytes,
}

impl Packet {
    /// `None` if the header is malformed.
    pub fn decode(bytes: &Bytes) -> Option<Self> {
        let mut rest = &bytes[..];
        let header = msgpack::read_compact(&mut rest).ok()?;
        Some(Self { header, body: bytes.slice(bytes.len() - rest.len()..) })
    }

    pub fn encode(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(64 + self.body.len());
        write(&mut bytes, &self.header);
        bytes.extend_from_slice(&self.body);
        bytes.into()
    }
}

impl PacketHeader {
    pub(super) fn encode(self) -> Bytes {
        Packet { header: self, body: Bytes::new() }.encode()
    }

    pub(super) fn encode_with(&self, body: &impl Serialize) -> Bytes {
        let mut bytes = Vec::with_capacity(2048);
        write(&mut bytes, self);
        write(&mut bytes, body);
        bytes.into()
    }
}

pub(super) fn write(bytes: &mut Vec<u8>, value: &impl Serialize) {
    rmp_serde::encode::write(bytes, value).expect("plain fields can be encoded into memory");
}

pub(super) fn read<T: DeserializeOwned>(body: &[u8]) -> Option<T> {
    msgpack::read_compact(&mut &*body).ok()
}
