//! The networks that a process holds, each with its map, and the description of them that processes compare.

use std::fmt;
use std::sync::Arc;

use nearway_map::{Map, Name, NetworkId, NetworkSlot};
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::message::{ActorId, Address, NetworkVersion};

/// Twice as many placements must still fit one value of the key-value store.
const MAX_SHARDS: usize = 2048;

/// Also the name of a network whose map names no vehicle.
pub const DEFAULT_NETWORK: Name = Name::new_static("default");

#[derive(Clone, Debug)]
pub struct NetworkMap {
    pub name: Name,
    pub version: NetworkVersion,
    pub map: Arc<Map>,
}

impl NetworkMap {
    /// Its label in the metrics. The first network has none.
    pub fn label(&self) -> &str {
        if self.version.id == NetworkId(0) { "" } else { &self.name }
    }
}

/// At least one. The first is the default.
#[derive(Clone, Debug)]
pub struct Maps {
    networks: Vec<NetworkMap>,
    layout: Layout,
}

/// What is known of some [`Maps`] without holding them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout(pub Vec<NetworkLayout>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NetworkLayout {
    pub name: Name,
    pub version: NetworkVersion,
    pub fingerprint: String,
    pub shards: usize,
}

impl Maps {
    /// A map without a name gets that of its vehicle.
    pub fn new(maps: Vec<(Option<Name>, Arc<Map>)>) -> Result<Self, String> {
        let (mut networks, mut layout) = (Vec::<NetworkMap>::new(), Layout::default());
        for (name, map) in maps {
            let name = name.or_else(|| Some(map.vehicle()?.name.as_str().into())).unwrap_or(DEFAULT_NETWORK);
            if networks.iter().any(|other| other.name == name) {
                return Err(format!("two networks have the name {name:?}"));
            }
            if map.zone().iana_name().is_none_or(|zone| !zone.eq_ignore_ascii_case(map.timezone())) {
                return Err(format!("the time zone {:?} of the network {name:?} is not known here", map.timezone()));
            }
            let (id, fingerprint) = (NetworkId::at(networks.len()), map.fingerprint());
            let version = NetworkVersion { id, map: u64::from_str_radix(&fingerprint[..16], 16).unwrap_or_default() };
            layout.0.push(NetworkLayout { name: name.clone(), version, fingerprint, shards: map.shard_count() });
            networks.push(NetworkMap { name, version, map });
        }
        if !(1..=NetworkSlot::COUNT).contains(&networks.len()) {
            return Err(format!("a server has 1 to {} networks, not {}", NetworkSlot::COUNT, networks.len()));
        }
        match layout.0.iter().map(|network| network.shards).sum() {
            ..=MAX_SHARDS => Ok(Self { networks, layout }),
            shards => Err(format!("the networks may have {MAX_SHARDS} shards together, not {shards}")),
        }
    }

    pub fn single(map: Arc<Map>) -> Result<Self, Error> {
        Self::new(vec![(None, map)]).map_err(Error::invalid)
    }

    pub fn networks(&self) -> &[NetworkMap] {
        &self.networks
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn labels(&self) -> Vec<String> {
        self.networks.iter().map(|network| network.label().to_owned()).collect()
    }

    /// Frees each map that `others` hold already.
    pub fn share_with(&mut self, others: &Self) {
        for (own, other) in self.networks.iter_mut().zip(&others.networks) {
            if own.version == other.version {
                own.map = Arc::clone(&other.map);
            }
        }
    }
}

impl Layout {
    pub fn version(&self, id: NetworkId) -> Option<NetworkVersion> {
        self.0.get(id.index()).map(|network| network.version)
    }

    pub fn has(&self, version: NetworkVersion) -> bool {
        self.version(version.id) == Some(version)
    }

    /// The actors that serve these networks.
    pub fn actors(&self) -> impl Iterator<Item = ActorId> {
        let of_networks = self.0.iter().flat_map(|network| {
            let own = Address::all(network.shards).filter(|&address| address != Address::Registry);
            own.map(|address| network.version.actor(address))
        });
        self.0.first().map(|_| ActorId::REGISTRY).into_iter().chain(of_networks)
    }
}

/// The fingerprints, with their networks' names if there are several.
impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0[..] {
            [only] => f.write_str(&only.fingerprint),
            all => {
                f.write_str(&Vec::from_iter(all.iter().map(|it| format!("{}={}", it.name, it.fingerprint))).join(" "))
            }
        }
    }
}
