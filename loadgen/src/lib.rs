//! Load and verification for a running Nearway server, through its HTTP API alone.
//!
//! The stable interface is the `nearway-loadgen` command. The items of this crate are not.
#![doc(hidden)]

pub mod cli;
pub mod client;
pub mod collection;
pub mod drive;
mod same_map;
pub mod verify;
pub mod wire;
