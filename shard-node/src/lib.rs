//! Nearway's actors: shards with their index and search methods, directories, the registry and the traffic; and the node that
//! hosts them in a cluster.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

pub mod actors;
pub mod cli;
mod directory;
mod graph;
mod index;
pub mod node;
pub mod owner;
mod registry;
mod search;
mod shard;
mod slab;
mod traffic;

pub use self::directory::Directory;
pub use self::registry::Registry;
pub use self::shard::Shard;
pub use self::traffic::Traffic;
