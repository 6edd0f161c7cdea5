//! The collections and their settings. The registry owns the catalog, and everyone else holds a copy.

use nearway_map::{CollectionId, Direction, Name, NetworkId, NetworkSlot, Span, Timestamp};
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
    #[serde(default)]
    pub network: NetworkSlot,
    /// An object whose location is older is passed over. Zero for no limit.
    #[serde(default)]
    pub max_age: Span,
    /// The catalog's revision since which shards also have its objects by their current positions.
    #[serde(default)]
    pub current_positions_since: Option<u64>,
    /// When the numbers of its zone events began: at its creation, its move to another network, or a restore.
    #[serde(default)]
    pub numbered_since: i64,
}

impl Collection {
    pub const DEFAULT_SNAP_RADIUS: f64 = 200.0;

    /// With the default settings of its kind.
    pub fn new(id: CollectionId, name: Name, kind: Kind) -> Self {
        let (snap_radius, track) = (Self::DEFAULT_SNAP_RADIUS, kind == Kind::Vehicles);
        let (revision, ttl, learn, network, max_age, current_positions_since, numbered_since) = Default::default();
        Self {
            id,
            revision,
            name,
            kind,
            ttl,
            snap_radius,
            track,
            learn,
            network,
            max_age,
            current_positions_since,
            numbered_since,
        }
    }

    pub fn not_found(name: &str) -> Error {
        Code::CollectionNotFound.because(format!("there is no collection {name:?}"))
    }

    pub fn reference(&self) -> CollectionRef {
        CollectionRef { id: self.id, revision: self.revision }
    }

    /// What a search names, by whether it times busy vehicles from where they are.
    pub fn searched(&self, ignores_next: bool) -> CollectionRef {
        CollectionRef { id: if ignores_next { self.id.by_current_position() } else { self.id }, ..self.reference() }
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
    /// The name of the network in each slot. Release 0.1 stored none, and has used the first slot.
    #[serde(default)]
    pub networks: Vec<Name>,
    /// The slot of each network that is served.
    #[serde(default)]
    pub served: Vec<NetworkSlot>,
}

impl Catalog {
    /// `None` if the server was started without that network.
    pub fn network_of(&self, collection: &Collection) -> Option<NetworkId> {
        self.served.iter().position(|&slot| slot == collection.network).map(NetworkId::at)
    }

    pub fn network_name(&self, collection: &Collection) -> Name {
        self.networks.get(collection.network.index()).cloned().unwrap_or_default()
    }

    /// Finds each network's slot by its name. A first network with a new name goes on with the data of the last run's first,
    /// unless that is still served, so that a server with one network keeps its data whatever its map is called.
    pub fn serve(&mut self, names: &[Name]) -> Result<(), String> {
        if let (Some(first), Some(last_default)) = (names.first(), self.served.first())
            && !self.networks.contains(first)
            && let Some(name) = self.networks.get_mut(last_default.index()).filter(|name| !names.contains(name))
        {
            *name = first.clone();
        }
        self.served.clear();
        for name in names {
            let slot = self.networks.iter().position(|known| known == name).unwrap_or(self.networks.len());
            if slot >= NetworkSlot::COUNT {
                let (count, known) = (NetworkSlot::COUNT, self.networks.join(", "));
                return Err(format!("there is no room for {name:?}: a store holds {count} networks, and has {known}"));
            }
            self.networks.extend((slot == self.networks.len()).then(|| name.clone()));
            self.served.push(NetworkSlot::at(slot));
        }
        Ok(())
    }

    pub fn named(&self, name: &str) -> Option<&Collection> {
        self.collections.iter().find(|collection| collection.name == name)
    }

    pub fn get(&self, id: CollectionId) -> Option<&Collection> {
        self.collections.binary_search_by_key(&id, |collection| collection.id).ok().map(|at| &self.collections[at])
    }

    /// Whether there was such a collection, and it has been deleted.
    pub fn has_dropped(&self, id: CollectionId) -> bool {
        id.original() < self.next_id && self.get(id.original()).is_none()
    }
}
