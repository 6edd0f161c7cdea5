//! The owners of stored state, the actors that run them and the shards, and the node that hosts those in a cluster.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

pub mod actors;
pub mod cli;
pub mod map_files;
pub mod node;
pub mod owners;
