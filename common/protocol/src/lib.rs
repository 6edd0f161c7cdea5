//! What actors say to each other: messages, filters and errors; and the drivers of searches across shards. It knows
//! no transport.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

mod catalog;
pub mod driver;
mod error;
mod filter;
mod maps;
mod message;
pub mod msgpack;
mod props;
mod topology;

pub use self::catalog::*;
pub use self::error::*;
pub use self::filter::*;
pub use self::maps::*;
pub use self::message::*;
pub use self::props::*;
pub use self::topology::*;
