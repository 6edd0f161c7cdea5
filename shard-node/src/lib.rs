//! Nearway's actors: shards with their index and search methods, directories, and the registry.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

mod graph;
mod index;
mod search;
mod shard;

pub use self::shard::Shard;
