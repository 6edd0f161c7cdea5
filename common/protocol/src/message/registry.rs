//! Calls to the registry, which owns the catalog and every claim.

use nearway_map::{Millis, Name, NetworkId, Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::catalog::{CollectionRef, Kind};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadCatalog;

/// Asks for the slot of each network, which its owners need to find their logs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadSlots;

/// Creates a collection if it is absent, and changes the settings that are given.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ConfigureCollection {
    pub name: Name,
    pub kind: Option<Kind>,
    pub ttl: Option<Span>,
    pub snap_radius: Option<f64>,
    pub track: Option<bool>,
    pub learn: Option<bool>,
    pub network: Option<NetworkId>,
    pub max_age: Option<Span>,
    /// The revision that the collection must have, or 0 if it must be absent.
    pub if_revision: Option<u64>,
}

/// Has the shards keep a collection's objects by their current positions too, from now on. That doubles their work for
/// each fix, so it waits for the first search that needs it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IndexCurrentPositions {
    pub collection: CollectionRef,
}

/// Asks for the first `limit` claims by key after `after`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListClaims {
    pub collection: CollectionRef,
    pub after: Option<Name>,
    pub limit: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DropCollection {
    pub name: Name,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub key: Name,
    pub id: Name,
    /// As it was when the claim was made; `None` for one made by id.
    pub eta: Option<Millis>,
    pub expires_at: Timestamp,
}

/// Grants or refuses each request in turn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReserveClaims {
    pub collection: CollectionRef,
    pub lease: Span,
    pub requests: Vec<ClaimRequest>,
}

/// Asks for the first candidate that is free, under a key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClaimRequest {
    pub key: Name,
    /// Object ids with their times, the most wanted first.
    pub candidates: Vec<(Name, Option<Millis>)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ClaimOutcome {
    Granted(Claim),
    /// The key had this claim already.
    Kept(Claim),
    /// Every candidate is held under another key.
    Taken,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadClaims {
    pub collection: CollectionRef,
    pub keys: Vec<Name>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AmendClaim {
    pub collection: CollectionRef,
    pub key: Name,
    /// The object that the caller believes the claim to hold.
    pub id: Option<Name>,
    pub amendment: Amendment,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Amendment {
    /// Only read it.
    None,
    /// A new lease, from now.
    Renew(Span),
    Release,
}
