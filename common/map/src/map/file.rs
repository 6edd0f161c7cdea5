//! The `.nearway` file: the map's arrays as they lie in memory, behind a version and a hash.
//!
//! | Bytes | Content |
//! | --- | --- |
//! | 8 | [`MAGIC`] |
//! | 8 | the format version |
//! | 8 | the length of the file |
//! | 16 | the fingerprint: XXH3-128 of all that follows the first 64 bytes |
//! | from 64 | sections: a length in 8 bytes, then the content, each padded to a multiple of 64 |
//!
//! The first section is the header in MessagePack with named fields, and the others are the columns in order.
//! Numbers are little-endian.
//!
//! Format 2 adds a last column with each road's way, and gives a meaning to two bytes that were zero: a road's class
//! and a waypoint's flags. Format 3 adds a flag for roundabouts, and to the header that cars drive on the left. Format 4
//! adds the vehicle to the header. A map is written in the first format that holds it, and so keeps its fingerprint.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use memmap2::{Mmap, UncheckedAdvice};
use xxhash_rust::xxh3::Xxh3;

use super::Map;
use super::columns::{BLOCK, Columns, Header, SectionReader, read_u64};

pub const MAGIC: &[u8; 8] = b"NEARWAY\0";
const VERSION: u64 = 4;

const _: () = assert!(cfg!(target_endian = "little"), "the map file is mapped, not decoded");

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("not a .nearway map file")]
    Foreign,
    #[error("map format {0} is unknown to this version of Nearway, which reads 1 to {VERSION}; upgrade Nearway")]
    Version(u64),
    #[error("the file has {found} bytes, not the {expected} that were written; copy or import it again")]
    Length { found: u64, expected: u64 },
    #[error("the file is damaged ({0}); copy or import it again")]
    Damaged(&'static str),
}

/// Writes all of the file that follows its first block to `sink`.
fn write_sections(header: &Header, columns: &Columns, sink: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let header = rmp_serde::to_vec_named(header).map_err(io::Error::other)?;
    for section in std::iter::once(&header[..]).chain(columns.bytes()) {
        for piece in [&(section.len() as u64).to_le_bytes()[..], section] {
            sink(piece)?;
            sink(&[0; BLOCK][..piece.len().next_multiple_of(BLOCK) - piece.len()])?;
        }
    }
    Ok(())
}

/// The fingerprint and the length of the file that would hold this map.
pub(super) fn fingerprint_and_length(header: &Header, columns: &Columns) -> (u128, u64) {
    let (mut hash, mut length) = (Xxh3::new(), BLOCK as u64);
    let hashed = write_sections(header, columns, &mut |piece| {
        hash.update(piece);
        length += piece.len() as u64;
        Ok(())
    });
    hashed.expect("a header of plain fields can be encoded");
    (hash.digest128(), length)
}

impl Map {
    /// The first format that holds this map.
    fn first_format(&self) -> u64 {
        if self.header.vehicle.is_some() {
            4
        } else if self.header.drives_on_left || self.waypoints().iter().any(|it| it.is_on_roundabout()) {
            3
        } else {
            1 + u64::from(!self.columns.ways.is_empty())
        }
    }

    /// Writes the file beside `path` and renames it into place, so a failure leaves nothing half-written and a
    /// process that has mapped an older file is not disturbed.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let mut file = builder.prefix(".nearway-import").tempfile_in(folder)?;
        let (fingerprint, length) = fingerprint_and_length(&self.header, &self.columns);
        let version = self.first_format();
        let mut start =
            [&MAGIC[..], &version.to_le_bytes(), &length.to_le_bytes(), &fingerprint.to_le_bytes()].concat();
        start.resize(BLOCK, 0);
        file.write_all(&start)?;
        write_sections(&self.header, &self.columns, &mut |piece| file.write_all(piece))?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|failure| failure.error)
    }

    #[allow(unsafe_code)]
    pub fn open(path: &Path) -> Result<Self, FileError> {
        // SAFETY: Nearway replaces map files by renaming and never writes into one. The manual tells operators to do
        // the same, since no process can guard a mapping against another's writes.
        let file = Arc::new(unsafe { Mmap::map(&File::open(path)?)? });
        if !file.starts_with(MAGIC) {
            return Err(FileError::Foreign);
        }
        let found = file.len() as u64;
        let Some((start, body)) = file.split_at_checked(BLOCK) else {
            return Err(FileError::Damaged("it ends inside its first block"));
        };
        let [version, expected, low, high] = [8, 16, 24, 32].map(|offset| read_u64(start, offset).unwrap_or_default());
        if !(1..=VERSION).contains(&version) {
            return Err(FileError::Version(version));
        }
        if found != expected {
            return Err(FileError::Length { found, expected });
        }
        let fingerprint = u128::from(high) << 64 | u128::from(low);
        if xxhash_rust::xxh3::xxh3_128(body) != fingerprint {
            return Err(FileError::Damaged("its content does not match its fingerprint"));
        }
        let mut sections = SectionReader { file: Arc::clone(&file), offset: BLOCK };
        let wrong_length = || FileError::Damaged("a section has a wrong length");
        let header = rmp_serde::from_slice(&sections.next_column::<u8>().ok_or_else(wrong_length)?)
            .map_err(|_| FileError::Damaged("its header cannot be read"))?;
        let map = Self::from_parts(header, fingerprint, Columns::read(&mut sections).ok_or_else(wrong_length)?);
        map.validate().map_err(FileError::Damaged)?;
        // The checks have made every page resident, though a process may need few: a node reads only its own shards.
        // SAFETY: The mapping is of a file and read-only, so a dropped page comes back as it was.
        _ = unsafe { file.unchecked_advise(UncheckedAdvice::DontNeed) };
        Ok(map)
    }
}
