//! Finds the nearest vehicles by driving time: the index of one shard, every search method, and monitors.
//!
//! A [`Shard`] is a state machine without I/O or a clock. A [`LocalCluster`] runs all shards of a map in one process:
//!
//! ```
//! use nearway_engine::LocalCluster;
//! use nearway_map::network::{Network, Node};
//! use nearway_map::{Location, Map, Millis, Partition, Span};
//! use nearway_protocol::{Kind, Object};
//!
//! // Build a map: a one-way ring road 0 → 1 → 2 → 3 → 0, with a minute between junctions, as a single region.
//! let nodes = (0..4).map(|id| Node { id, point: Default::default() }).collect();
//! let roads = (0..4).map(|from| (from, (from + 1) % 4, Millis(60_000)));
//! let region = Partition::Leaf { roads: vec![0, 1, 2, 3], junctions: vec![0, 1, 2, 3] };
//! let map = Map::build(&Network::from_arcs(nodes, false, roads), &[region], "UTC").unwrap();
//! let [a, pickup, b] = [0, 2, 3].map(|node| map.locate(&Location::Node(node), 0.0).unwrap());
//!
//! // Add two vehicles.
//! let mut cluster = LocalCluster::new(map);
//! let cabs = [Object::new("cab-a".into(), a, cluster.now), Object::new("cab-b".into(), b, cluster.now)];
//! cluster.load(Kind::Vehicles, Span::ZERO, cabs);
//!
//! // Ask for the nearest. Cab b is next to the pickup but has passed it, so it must go round the ring.
//! let query = cluster.query(2);
//! let nearest = cluster.drive(async |driver| driver.nearest(&query, pickup, Millis::MAX).await).unwrap();
//! let etas: Vec<_> = nearest.hits.iter().map(|hit| (hit.object.id.as_str(), hit.eta.seconds())).collect();
//! assert_eq!(etas, [("cab-a", 120.0), ("cab-b", 180.0)]);
//! ```
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.

mod along;
mod chunks;
mod cluster;
mod fleet;
mod forecast;
mod graph;
mod index;
pub mod monitor;
mod search;
mod shard;
pub mod slab;
pub mod sorted_list;
mod square;
mod times;

pub use self::cluster::LocalCluster;
pub use self::shard::{Fork, PreparedTimes, Scratch, Shard};
