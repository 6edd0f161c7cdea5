//! A file beside the database that says how much the database must hold. fjall keeps no such record, so to it a journal
//! that has lost its end looks complete.
//!
//! The file is written only after the database was synced, so it may lag but never leads. It is overwritten in place
//! and fits one sector, which a power cut does not tear and a full disk does not refuse.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::error::{Context, EmbeddedError};
use super::keys::{self, LOG_COUNT};
use super::store_dir::WATERMARK;
use crate::store::Log;

const SECTOR_BYTES: u64 = 512;

#[derive(Clone, Copy)]
pub struct Watermark {
    /// The number of synced batches, which also covers those that advance no log.
    pub syncs: u64,
    /// The last sequence number of each log. The file has room only for those of the first network.
    pub heads: [u64; LOG_COUNT],
}

impl Watermark {
    pub const EMPTY: Self = Self { syncs: 0, heads: [0; LOG_COUNT] };

    pub fn read(dir: &Path) -> Result<Self, EmbeddedError> {
        let damaged = |problem| EmbeddedError::Damaged(format!("`watermark` {problem}"));
        let mut bytes = Vec::new();
        match File::open(dir.join(WATERMARK)).and_then(|file| file.take(SECTOR_BYTES).read_to_end(&mut bytes)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(damaged("is missing")),
            read => read.context("read `watermark`")?,
        };
        let sum = xxh3_64(bytes.get(8..).unwrap_or_default());
        // Format 1 lacks the last four logs, format 2 the last two, and format 3 the last one.
        if (8 * (Log::KINDS - 2)..8 * (Log::KINDS + 2)).contains(&bytes.len()) {
            bytes.resize(8 * (Log::KINDS + 2), 0);
        }
        match keys::decode::<{ Log::KINDS + 2 }>(&bytes) {
            Some([checksum, syncs, heads @ ..]) if checksum == sum => {
                Ok(Self { syncs, heads: std::array::from_fn(|index| heads.get(index).copied().unwrap_or(0)) })
            }
            _ => Err(damaged("fails its checksum")),
        }
    }
}

pub struct WatermarkFile(File);

impl WatermarkFile {
    pub fn open(dir: &Path) -> Result<Self, EmbeddedError> {
        let file = File::options().write(true).create(true).truncate(false).open(dir.join(WATERMARK));
        file.map(Self).context("open `watermark`")
    }

    pub fn write(&self, watermark: &Watermark) -> Result<(), EmbeddedError> {
        let body = [keys::encode(&[watermark.syncs]), keys::encode(&watermark.heads[..Log::KINDS])].concat();
        self.0.write_all_at(&[keys::encode(&[xxh3_64(&body)]), body].concat(), 0).context("write `watermark`")
    }

    pub fn sync(&self) -> Result<(), EmbeddedError> {
        self.0.sync_data().context("sync `watermark`")
    }
}
