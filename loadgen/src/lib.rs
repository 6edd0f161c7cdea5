//! Load and verification for a running Nearway server, through its HTTP API alone; benchmarks of its parts; and
//! a simulator of its cluster.
//!
//! The stable interface is the `nearway-loadgen` command. The items of this crate are not.
#![doc(hidden)]

mod bench;
pub mod cli;
pub mod client;
mod collection;
pub mod drive;
mod events;
mod feed;
mod fixes;
mod layers;
mod same_map;
mod score;
mod simulate;
mod traces;
pub mod verify;
mod wire;
