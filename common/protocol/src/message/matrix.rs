//! Calls to a shard for its part of the overlay, and of a matrix between places.

use std::sync::{Arc, OnceLock};

use nearway_map::minplus::{Table, TimeAndLength, Weight};
use nearway_map::{Direction, Epoch, Millis, Position, ShardId, VertexId};
use serde::{Deserialize, Serialize};

/// The most sources, and the most destinations, in one message.
pub const MAX_MATRIX_SIDE: usize = 1024;

/// Names one state of a [`BorderMatrix`]: the shard's epoch, and the number of changes since it began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct BorderVersion(pub Epoch, pub u64);

/// The fastest ways between all borders of one shard, by its own roads.
#[derive(Debug, Serialize, Deserialize)]
#[serde(bound = "W: Weight")]
pub struct BorderMatrix<W = Millis> {
    /// By column, and sorted.
    pub vertices: Box<[VertexId]>,
    /// The shards beyond, sorted, each with the columns that it shares in their order.
    pub neighbours: Box<[(ShardId, Vec<u32>)]>,
    forward: Table<W>,
    #[serde(skip)]
    backward: OnceLock<Table<W>>,
}

impl<W: Weight> BorderMatrix<W> {
    /// A row of `forward` has the ways from one border.
    pub fn new(vertices: Box<[VertexId]>, neighbours: Box<[(ShardId, Vec<u32>)]>, forward: Table<W>) -> Self {
        Self { vertices, neighbours, forward, backward: OnceLock::new() }
    }

    #[inline]
    pub fn table(&self, direction: Direction) -> &Table<W> {
        match direction {
            Direction::From => &self.forward,
            Direction::To => self.backward.get_or_init(|| self.forward.transposed()),
        }
    }

    /// The columns that another shard shares.
    #[inline]
    pub fn shared_with(&self, shard: ShardId) -> &[u32] {
        self.neighbours.iter().find(|neighbour| neighbour.0 == shard).map_or(&[], |neighbour| &neighbour.1)
    }

    pub(super) fn fits(&self, shards: usize) -> bool {
        let (size, neighbours) = (self.vertices.len(), &self.neighbours);
        self.forward.size() == [size; 2]
            && neighbours
                .iter()
                .all(|(shard, all)| shard.index() < shards && all.iter().all(|&it| (it as usize) < size))
    }
}

/// The part of a matrix that lies in one shard. Without places, it only brings the caller's overlay up to date.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MatrixSearch<const WITH_LENGTHS: bool> {
    pub sources: Vec<Position>,
    pub destinations: Vec<Position>,
    /// The version of the border matrix that the caller has.
    pub known: Option<BorderVersion>,
}

pub type TimeMatrix = MatrixSearch<false>;
pub type LengthMatrix = MatrixSearch<true>;

/// All its ways keep to the shard's own roads.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "W: Weight")]
pub struct MatrixPart<W> {
    pub version: BorderVersion,
    /// `None` if the caller has it.
    pub borders: Option<Arc<BorderMatrix<W>>>,
    /// From the sources to the borders.
    pub exits: Table<W>,
    /// From the borders to the destinations.
    pub entries: Table<W>,
    /// From the sources to the destinations.
    pub cells: Table<W>,
}

pub type TimePart = Box<MatrixPart<Millis>>;
pub type LengthPart = Box<MatrixPart<TimeAndLength>>;
