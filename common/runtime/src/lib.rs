//! Messaging and persistence: the bus, the embedded store, NATS and leases. It knows nothing of roads.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

pub mod bus;
pub mod cluster;
#[cfg(test)]
mod contract;
pub mod lock;
pub mod metrics;
pub mod nats;
pub mod program;
pub mod schedule;
pub mod store;
