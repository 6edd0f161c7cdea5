//! The file of a backup: the records of every log, as a snapshot would have them.
//!
//! | Bytes | Content |
//! | --- | --- |
//! | A line | `nearway backup 1`, where the number is the format version |
//! | For each record | Its log's kind and slot, a byte each; its length in 8 bytes; the record |
//! | 2 | [`END`] |
//! | 16 | XXH3-128 of all before |
//!
//! Numbers are big-endian. Each record has its own version, as in a store.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read};

use bytes::Bytes;
use nearway_map::NetworkSlot;
use xxhash_rust::xxh3::Xxh3Default;

use super::interface::Log;

const PREFIX: &str = "nearway backup ";
const VERSION: u32 = 1;
const END: [u8; 2] = [u8::MAX; 2];

pub type Logs = BTreeMap<Log, Vec<Bytes>>;

/// Yields the pieces of the file, in the order of the calls.
pub struct BackupWriter(Box<Xxh3Default>);

impl BackupWriter {
    pub fn begin() -> (Self, Bytes) {
        let mut writer = Self(Box::default());
        let line = writer.hashed(format!("{PREFIX}{VERSION}\n").into());
        (writer, line)
    }

    pub fn record(&mut self, log: Log, record: Bytes) -> [Bytes; 2] {
        let head = [&log.numbers().map(|number| number as u8)[..], &(record.len() as u64).to_be_bytes()].concat();
        [self.hashed(head.into()), self.hashed(record)]
    }

    pub fn finish(mut self) -> Bytes {
        self.0.update(&END);
        [&END[..], &self.0.digest128().to_be_bytes()].concat().into()
    }

    fn hashed(&mut self, piece: Bytes) -> Bytes {
        self.0.update(&piece);
        piece
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is not a backup from GET /v1/backup")]
    Foreign,
    #[error("backup format {0} is unknown to this version of Nearway, which reads {VERSION}; upgrade Nearway")]
    Version(u32),
    #[error("the backup is cut short or changed: {0}")]
    Damaged(&'static str),
}

/// Reads a whole file, and fails unless every byte of it is as it was written.
pub fn read_backup(mut file: impl BufRead) -> Result<Logs, BackupError> {
    let (mut line, mut hash, mut logs) = (Vec::new(), Xxh3Default::new(), Logs::new());
    file.by_ref().take(64).read_until(b'\n', &mut line)?;
    hash.update(&line);
    match String::from_utf8_lossy(&line).strip_prefix(PREFIX).and_then(|rest| rest.trim_end().parse().ok()) {
        Some(VERSION) => {}
        other => return Err(other.map_or(BackupError::Foreign, BackupError::Version)),
    }
    let mut next = |length: u64, hash: &mut Xxh3Default| {
        let mut bytes = Vec::with_capacity(length.min(1 << 20) as usize);
        let is_whole = file.by_ref().take(length).read_to_end(&mut bytes)? as u64 == length;
        hash.update(&bytes);
        if is_whole { Ok(bytes) } else { Err(BackupError::Damaged("its end is missing")) }
    };
    let known: BTreeMap<_, _> = Log::all(NetworkSlot::COUNT).map(|log| (log.numbers(), log)).collect();
    loop {
        let numbers = next(2, &mut hash)?;
        if numbers == END {
            break;
        }
        let log =
            known.get(&[numbers[0].into(), numbers[1].into()]).ok_or(BackupError::Damaged("a record has no log"))?;
        let length = next(8, &mut hash)?.into_iter().fold(0, |length, byte| length << 8 | u64::from(byte));
        logs.entry(*log).or_default().push(next(length, &mut hash)?.into());
    }
    let is_intact = hash.digest128().to_be_bytes()[..] == next(16, &mut hash)? && file.fill_buf()?.is_empty();
    if is_intact { Ok(logs) } else { Err(BackupError::Damaged("it does not match its checksum")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_format_one_is_read_and_any_cut_or_change_is_refused() {
        let (mut writer, line) = BackupWriter::begin();
        let records = [(Log::Live(NetworkSlot(3)), "jam"), (Log::Registry, "cabs")];
        let pieces: Vec<Bytes> = records.iter().flat_map(|&(log, text)| writer.record(log, text.into())).collect();
        let file = [line.to_vec(), pieces.concat(), writer.finish().into()].concat();
        assert!(file.starts_with(b"nearway backup 1\n\x11\x03\0\0\0\0\0\0\0\x03jam\0\0\0\0\0\0\0\0\0\x04cabs\xff\xff"));
        assert_eq!(read_backup(&file[..]).unwrap(), Logs::from(records.map(|(log, text)| (log, vec![text.into()]))));
        for at in 0..file.len() {
            let mut changed = file.clone();
            changed[at] ^= 1;
            assert!(read_backup(&file[..at]).is_err() && read_backup(&changed[..]).is_err(), "byte {at}");
        }
        assert!(read_backup(&[&file[..], b"\n"].concat()[..]).is_err());
    }
}
