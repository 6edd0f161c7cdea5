//! The collections and their settings. The registry owns the catalog, and everyone else holds a copy.

use nearway_map::{CollectionId, Direction, Name, Span, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Code, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Vehicles,
    Places,
}

impl Kind {
    pub fn direction(self) -> Direction {
        match self {
            Self::Vehicles => Direction::To,
            Self::Places => Direction::From,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Collection {
    pub id: CollectionId,
    /// The catalog's revision when these settings were made.
    pub revision: u64,
    pub name: Name,
    pub kind: Kind,
    /// Zero for no expiry.
    pub ttl: Span,
    pub snap_radius: f64,
    /// Whether a fix is put where it fits the vehicle's earlier fixes. Release 0.1 stored neither this nor the next.
    #[serde(default)]
    pub track: bool,
    /// Whether its fixes teach travel times.
    #[serde(default)]
    pub learn: bool,
}

impl Collection {
    pub const DEFAULT_SNAP_RADIUS: f64 = 200.0;

    /// With the default settings of its kind.
    pub fn new(id: CollectionId, name: Name, kind: Kind) -> Self {
        let (snap_radius, track) = (Self::DEFAULT_SNAP_RADIUS, kind == Kind::Vehicles);
        Self { id, revision: 0, name, kind, ttl: Span::ZERO, snap_radius, track, learn: false }
    }

    pub fn not_found(name: &str) -> Error {
        Code::CollectionNotFound.because(format!("there is no collection {name:?}"))
    }

    pub fn reference(&self) -> CollectionRef {
        CollectionRef { id: self.id, revision: self.revision }
    }

    /// At `now`, objects whose location is this old or older have expired.
    pub fn expired_up_to(&self, now: Timestamp) -> Timestamp {
        if self.ttl == Span::ZERO { Timestamp::MIN } else { now.minus(self.ttl) }
    }
}

/// Names a collection in a message, with the revision of the settings that the sender used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CollectionRef {
    pub id: CollectionId,
    pub revision: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalog {
    /// Grows with every change.
    pub revision: u64,
    /// The id that the next new collection gets.
    pub next_id: CollectionId,
    /// Sorted by id.
    pub collections: Vec<Collection>,
}

impl Catalog {
    pub fn named(&self, name: &str) -> Option<&Collection> {
        self.collections.iter().find(|collection| collection.name == name)
    }

    pub fn get(&self, id: CollectionId) -> Option<&Collection> {
        self.collections.binary_search_by_key(&id, |collection| collection.id).ok().map(|at| &self.collections[at])
    }

    /// Whether there was such a collection, and it has been deleted.
    pub fn has_dropped(&self, id: CollectionId) -> bool {
        id < self.next_id && self.get(id).is_none()
    }
}
