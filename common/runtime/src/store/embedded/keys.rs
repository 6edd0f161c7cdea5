//! The layout of logs in the database. All of this is part of the store's format.
//!
//! A key is a log, a section and an index. The log is a byte for its kind and one for its network's slot. Section 0 holds the manifest of the log's snapshot, section 1 its tail by
//! sequence number, and each further section the records of one attempt at a snapshot.

use std::fmt;
use std::ops::Range;

use nearway_map::{DirectoryId, NetworkSlot};

use crate::store::interface::Log;

/// The version of the store's directory and of all that is in it.
pub const FORMAT: u32 = 5;
pub const LOG_COUNT: usize = Log::KINDS * NetworkSlot::COUNT;
const LIVE: u8 = DirectoryId::COUNT as u8 + 1;
const PROFILES: u8 = LIVE + 1;
const MONITORS: u8 = PROFILES + 1;
const LEARNED: u8 = MONITORS + 1;
pub const MANIFEST: u64 = 0;
pub const TAIL: u64 = 1;
pub const MAX_SECTION: u64 = u64::MAX >> 8;
/// The key under which syncs are counted. It lies beyond every log.
pub const SYNCS: &[u8] = &[u8::MAX];

/// The first byte of a value in a tail or a snapshot.
pub const RECORD: u8 = b'r';
pub const TAKEOVER: u8 = b't';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogId {
    kind: u8,
    slot: u8,
}

impl LogId {
    pub fn of(log: Log) -> Option<Self> {
        let [kind, slot] = log.numbers().map(|number| number as usize);
        (kind < Log::KINDS && slot < NetworkSlot::COUNT).then_some(Self { kind: kind as u8, slot: slot as u8 })
    }

    pub fn all() -> impl Iterator<Item = Self> {
        Log::all(NetworkSlot::COUNT).filter_map(Self::of)
    }

    /// Below [`LOG_COUNT`]. The logs of the first slot come first.
    pub fn index(self) -> usize {
        usize::from(self.slot) * Log::KINDS + usize::from(self.kind)
    }

    pub fn key(self, section: u64, index: u64) -> [u8; 17] {
        let mut key = [self.kind; 17];
        key[1..9].copy_from_slice(&section.to_be_bytes());
        key[1] = self.slot;
        key[9..].copy_from_slice(&index.to_be_bytes());
        key
    }

    pub fn key_range(self, section: u64, indices: Range<u64>) -> KeyRange {
        KeyRange { log_id: self, section, indices }
    }
}

impl fmt::Display for LogId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            0 => f.write_str("the registry's log"),
            LIVE => f.write_str("the log of traffic"),
            MONITORS => f.write_str("the log of monitors"),
            PROFILES => f.write_str("the log of profiles"),
            LEARNED => f.write_str("the log of learned times"),
            number => write!(f, "the log of directory {}", number - 1),
        }?;
        if self.slot == 0 { Ok(()) } else { write!(f, " of network {}", self.slot + 1) }
    }
}

/// Consecutive keys.
pub struct KeyRange {
    pub log_id: LogId,
    pub section: u64,
    pub indices: Range<u64>,
}

/// Points to a log's current snapshot. Writing the manifest commits the snapshot.
#[derive(Clone, Copy, Default)]
pub struct Manifest {
    pub section: u64,
    pub records: u64,
    /// The last sequence number that the snapshot replaces.
    pub last: u64,
}

impl Manifest {
    pub fn encode(self) -> Vec<u8> {
        encode(&[self.section, self.records, self.last])
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        decode(bytes).map(|[section, records, last]| Self { section, records, last })
    }
}

pub fn encode(numbers: &[u64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

pub fn decode<const N: usize>(bytes: &[u8]) -> Option<[u64; N]> {
    let (words, rest) = bytes.as_chunks();
    let words: [[u8; 8]; N] = words.try_into().ok()?;
    rest.is_empty().then(|| words.map(u64::from_be_bytes))
}
