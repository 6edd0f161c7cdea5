//! What Nearway's processes share: units, the map, messages and the driver of searches across shards.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

pub mod error;
pub mod geo;
pub mod network;
pub mod units;
