//! Calls to a directory, which stores the objects whose ids hash to it.

use std::sync::Arc;

use nearway_map::{Bounds, CollectionId, Epoch, Location, Millis, Name, Position, ScopedId, Span, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Memberships, UpdateSeq, Zone};
use crate::catalog::{Catalog, CollectionRef};
use crate::error::{Code, Error};
use crate::props::{Props, PropsEdit};

/// How far a device's clock may run ahead of ours.
pub const CLOCK_SKEW: Span = Span::from_seconds(60);

/// Refuses the time of a fix that is further ahead.
pub fn check_not_ahead(time: Timestamp, now: Timestamp) -> Result<(), Error> {
    if time <= now.plus(CLOCK_SKEW) {
        return Ok(());
    }
    let ahead = Span(time.0 - now.0).seconds();
    Err(Code::FutureTime.because(format!("`time` is {ahead} s ahead of the server's clock; 60 s is the most")))
}

/// From the registry: the catalog, the zones, and the claims on this directory's objects.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClaimUpdate {
    /// The run of the directory that this is for. A restarted directory has no sequence number to compare with, and
    /// would take a delayed update for the latest.
    pub epoch: Epoch,
    pub sequence: UpdateSeq,
    pub catalog: Arc<Catalog>,
    /// Whether `holds` and `zones` are all that there are, and not just those that changed.
    pub begins_full_set: bool,
    pub holds: Vec<(ScopedId, Option<Hold>)>,
    pub zones: Vec<(ScopedId, Option<Zone>)>,
    /// Whether this only brings some of the zones of an update, whose last chunk has all the rest.
    pub has_more: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClaimUpdateAck {
    /// The directory's epoch.
    pub epoch: Epoch,
    /// The revision of the catalog that every shard is known to have.
    pub shards_revision: u64,
    /// The objects whose holds some shard may not know yet.
    pub pending_holds: Vec<ScopedId>,
    /// Whether who is in which zone could not be stored.
    pub has_failed_zones: bool,
}

/// A claim, seen from its object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    pub key: Name,
    pub until: Timestamp,
}

/// A location as it was given, and where that is on this map.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SnappedLocation {
    pub location: Location,
    /// The radius that it was snapped with, so that it can be snapped alike after a restart.
    pub snap_radius: f64,
    /// `None` if it was stored under another map, and is off the road on this one.
    pub position: Option<Position>,
    /// Whether the position comes from the vehicle's track, so that snapping the location would not give it.
    pub is_tracked: bool,
}

impl From<Location> for SnappedLocation {
    /// A location that has yet to be snapped.
    fn from(location: Location) -> Self {
        Self { location, snap_radius: 0.0, position: None, is_tracked: false }
    }
}

/// Where and when a busy car will be free.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NextFree {
    pub place: SnappedLocation,
    pub wait: Wait,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Wait {
    /// It stays the same until the next write.
    For(Millis),
    Until(Timestamp),
}

impl Wait {
    pub fn left_at(self, now: Timestamp) -> Millis {
        match self {
            Self::For(delay) => delay,
            Self::Until(end) => Millis(end.0.saturating_sub(now.0).clamp(0, Millis::MAX.0.into()) as u32),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WriteObjects {
    pub collection: CollectionRef,
    pub mode: WriteMode,
    pub rows: Vec<ObjectEdit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum WriteMode {
    /// One object, which is created if it is absent and comes back in the reply.
    Put,
    /// One object, which must exist and comes back in the reply.
    Patch,
    /// Many objects, which are created if they are absent.
    Bulk,
}

/// A change to one object. What is `None` stays as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ObjectEdit {
    /// The row of the request, by which a rejection names this edit.
    pub row: u32,
    pub id: Name,
    pub time: Option<Timestamp>,
    pub place: Option<SnappedLocation>,
    /// How many metres the coordinates of `place` may be off.
    pub accuracy: Option<f32>,
    pub props: Option<PropsChange>,
    pub next: Option<NextChange>,
}

impl ObjectEdit {
    /// An edit that only moves an object.
    pub fn at(id: impl Into<Name>, location: Location) -> Self {
        Self { id: id.into(), place: Some(location.into()), ..Self::default() }
    }

    pub fn lacks_location(&self) -> Error {
        Error::invalid(format!("the object {:?} is new, so it needs a location", self.id))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum PropsChange {
    Merge(PropsEdit),
    Replace(PropsEdit),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum NextChange {
    Set(Box<NextFree>),
    /// The place stays.
    SetWait(Wait),
    Clear,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WriteResult {
    pub accepted: usize,
    pub stale: usize,
    pub rejected: Vec<(u32, Error)>,
    pub object: Option<Box<ObjectRecord>>,
    /// Of each accepted fix of a vehicle.
    #[serde(default)]
    pub fix_ages: Vec<Span>,
}

/// An object as its directory stores it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ObjectRecord {
    pub id: Name,
    pub place: SnappedLocation,
    pub time: Timestamp,
    pub props: Props,
    pub next: Option<Box<NextFree>>,
    pub claim: Option<Name>,
    pub zones: Memberships,
}

/// Asks which of these props no object has.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FindMissingProps {
    pub collection: CollectionRef,
    pub names: Vec<Name>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadObject {
    pub collection: CollectionRef,
    pub id: Name,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeleteObject {
    pub collection: CollectionRef,
    pub id: Name,
}

/// Asks for the first `limit` objects by id after `after`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListObjects {
    pub collection: CollectionRef,
    pub after: Option<Name>,
    pub within: Option<Bounds>,
    pub limit: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CountObjects;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ObjectCount {
    pub collection: CollectionId,
    pub objects: usize,
    pub off_road: usize,
}

/// Asks for the number of a collection's objects, and makes the directory refuse writes under its present settings for a few
/// seconds, or take them again. An empty collection thus stays empty while a setting changes that needs it to be.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FreezeCollection {
    pub collection: CollectionRef,
    pub is_frozen: bool,
}
