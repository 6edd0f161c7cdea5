//! What a map consists of: a header and flat arrays, which are either owned or lie in a memory-mapped file.

use std::ops::Deref;
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::Mmap;
use serde::{Deserialize, Serialize};

use super::rows::{BoxGroup, Junction, NodeRef, Region, Road, RoadSide, Turn, Waypoint};
use crate::geo::Bounds;
use crate::units::RegionId;
use crate::vehicle::Vehicle;

/// The alignment, in bytes, of each length and each array in the file.
pub(super) const BLOCK: usize = 64;

/// The facts about the whole map. The file stores them by field name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub edge_based: bool,
    /// `None` on a map without coordinates.
    pub bounds: Option<Bounds>,
    pub timezone: String,
    pub islands: u32,
    /// The hot leaves, sorted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hot: Vec<RegionId>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub drives_on_left: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vehicle: Option<Vehicle>,
}

/// Declares the columns once, for the struct, the writer and the reader.
macro_rules! columns {
    ($($name:ident: $row:ty,)*) => {
        /// The map's arrays, in the order of the file. A `*_starts` column has the offsets of the next one's rows.
        #[derive(Debug)]
        pub(super) struct Columns { $(pub $name: Column<$row>,)* }

        impl Columns {
            /// The last column is left out if it is empty, as in format 1.
            pub fn bytes(&self) -> Vec<&[u8]> {
                let mut sections = vec![$(bytemuck::cast_slice(&self.$name),)*];
                sections.pop_if(|ways| ways.is_empty());
                sections
            }

            pub fn read(sections: &mut SectionReader) -> Option<Self> {
                Some(Self { $($name: sections.next_column()?,)* })
            }
        }
    };
}

columns! {
    shard_roots: RegionId,
    regions: Region,
    junctions: Junction,
    roads: Road,
    waypoints: Waypoint,
    arrival_starts: u32,
    arrivals: RoadSide,
    edge_sides: RoadSide,
    turn_starts: u32,
    turns: Turn,
    nodes: NodeRef,
    name_starts: u32,
    names: u8,
    boxes: BoxGroup,
    boxed_segments: u32,
    ways: i64,
}

/// An array that is either owned or a part of a mapped file.
pub(super) struct Column<T: 'static> {
    /// Borrowed from `_owner`, and never handed out for longer than `self` lives.
    items: &'static [T],
    _owner: Arc<dyn Send + Sync>,
}

impl<T: Pod + Send + Sync> Column<T> {
    #[allow(unsafe_code)]
    fn within<Owner: Send + Sync + 'static>(owner: Arc<Owner>, view: impl FnOnce(&Owner) -> &[T]) -> Self {
        let items = std::ptr::from_ref(view(&owner));
        // SAFETY: the slice lies in the owner's heap buffer or memory map, which neither moves nor changes while
        // the `Arc` beside it lives, and `Deref` limits every borrow to the life of the column.
        Self { items: unsafe { &*items }, _owner: owner }
    }
}

impl<T: Pod + Send + Sync> From<Vec<T>> for Column<T> {
    fn from(items: Vec<T>) -> Self {
        Self::within(Arc::new(items), |items| items)
    }
}

impl<T> Deref for Column<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.items
    }
}

impl<T> std::fmt::Debug for Column<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "[{} rows]", self.items.len())
    }
}

/// Takes the sections of a mapped file one after another, as columns.
pub(super) struct SectionReader {
    pub file: Arc<Mmap>,
    pub offset: usize,
}

impl SectionReader {
    /// `None` if the section's length does not fit the file or the rows. After the last section, columns are empty.
    pub fn next_column<T: Pod + Send + Sync>(&mut self) -> Option<Column<T>> {
        if self.offset == self.file.len() {
            return Some(Vec::new().into());
        }
        let start = self.offset + BLOCK;
        let range = start..start.checked_add(usize::try_from(read_u64(&self.file, self.offset)?).ok()?)?;
        self.file.get(range.clone()).filter(|bytes| bytes.len() % size_of::<T>() == 0)?;
        self.offset = range.end.next_multiple_of(BLOCK);
        Some(Column::within(Arc::clone(&self.file), |file| bytemuck::cast_slice(&file[range])))
    }
}

pub(super) fn read_u64(bytes: &[u8], offset: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}
