//! Zones, who is in them, and their events. The registry stores the zones, and each directory decides for its own objects.

use std::ops::Deref;
use std::sync::Arc;

use nearway_map::{CollectionId, Name, Timestamp};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::catalog::CollectionRef;
use crate::error::{Code, Error};

/// Longitude and latitude, with the first again at the end.
pub type Ring = Vec<[f64; 2]>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Geometry {
    /// Each is an outer ring, and then its holes.
    pub polygons: Vec<Vec<Ring>>,
    /// Whether it was given as a MultiPolygon.
    pub is_multi: bool,
    /// A hash of the polygons.
    pub digest: [u64; 2],
}

impl Geometry {
    pub fn new(polygons: Vec<Vec<Ring>>, is_multi: bool) -> Self {
        let mut hasher = Xxh3::new();
        for rings in &polygons {
            hasher.update(&(rings.len() as u64).to_le_bytes());
            for ring in rings {
                hasher.update(&(ring.len() as u64).to_le_bytes());
                ring.as_flattened().iter().for_each(|degrees| hasher.update(&degrees.to_le_bytes()));
            }
        }
        let digest = hasher.digest128();
        Self { polygons, is_multi, digest: [(digest >> 64) as u64, digest as u64] }
    }

    pub fn points(&self) -> usize {
        self.polygons.iter().flatten().map(Vec::len).sum()
    }

    /// Its approximate size in a message.
    pub fn bytes(&self) -> usize {
        20 * self.points()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Zone {
    pub geometry: Arc<Geometry>,
    /// An object leaves when it is more than so many metres outside.
    pub margin: f64,
    /// The registry sets it.
    pub made_at: Timestamp,
}

impl Zone {
    pub fn not_found(id: &str) -> Error {
        Code::NotFound.because(format!("there is no zone {id:?}"))
    }
}

/// The zones that an object is in, by their ids, each with the time since when.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memberships(Option<Arc<Vec<(Name, Timestamp)>>>);

impl Memberships {
    pub fn new(mut all: Vec<(Name, Timestamp)>) -> Self {
        all.sort_unstable();
        Self((!all.is_empty()).then(|| all.into()))
    }

    pub fn since(&self, zone: &str) -> Option<Timestamp> {
        self.binary_search_by(|(id, _)| id.as_str().cmp(zone)).ok().map(|place| self[place].1)
    }
}

impl Deref for Memberships {
    type Target = [(Name, Timestamp)];

    fn deref(&self) -> &Self::Target {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }
}

/// Makes or replaces zones, or with `None` deletes one that must exist.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PutZones {
    pub collection: CollectionRef,
    pub zones: Vec<(Name, Option<Zone>)>,
}

/// Asks any directory for some zones in the order of their ids. The reply also says whether more follow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListZones {
    pub collection: CollectionRef,
    pub selection: ZoneSelection,
    pub after: Option<Name>,
    pub limit: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ZoneSelection {
    All,
    Named(Name),
    /// Those that hold this longitude and latitude.
    Holding([f64; 2]),
}

/// Asks any directory which of these zones do not exist.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FindMissingZones {
    pub collection: CollectionRef,
    pub ids: Vec<Name>,
}

/// Asks for a zone's first `limit` objects after this place in its queue.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListQueue {
    pub collection: CollectionRef,
    pub zone: Name,
    pub after: Option<(Timestamp, Name)>,
    pub limit: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ZoneEvent {
    pub zone: Name,
    pub id: Name,
    pub is_entry: bool,
    pub time: Timestamp,
}

/// A directory numbers each collection's events from 0. This asks for some from a number on, or only for their count.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadZoneEvents {
    pub collection: CollectionId,
    pub from: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ZoneEvents {
    /// How many there have been.
    pub count: u64,
    /// `None` if the first that was asked for is no longer kept, or the number is one of another history.
    pub events: Option<Vec<ZoneEvent>>,
}
