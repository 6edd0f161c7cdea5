//! The coordinator: the service, its HTTP front, the leader that places actors, and the `nearway` command.
//!
//! Nearway's stable interfaces are its command line and its HTTP API. The items of this crate are not.
#![doc(hidden)]

pub mod cli;
pub mod cluster;
pub mod demo;
pub mod embedded;
pub mod http;
mod osrm;
pub mod service;
mod tasks;
