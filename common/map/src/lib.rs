//! Units, geometry, the road map and its file, snapping, map matching and learned times. It knows nothing of shards'
//! state or of messages.
//!
//! This crate is a part of the `nearway` programs. Its items are not a stable interface.
#![doc(hidden)]

mod class;
pub mod digraph;
pub mod dijkstra;
mod geo;
pub mod learning;
mod location;
mod map;
pub mod matching;
pub mod minplus;
pub mod network;
mod prefetch;
mod profile;
mod traffic;
mod units;
mod vehicle;

pub use self::geo::*;
pub use self::location::*;
pub use self::map::Map;
pub use self::map::build::{BuildError, Partition};
pub use self::map::constrained::SnapRequest;
pub use self::map::file::{FileError, MAGIC};
pub use self::map::geometry::{Leg, Route};
pub use self::map::lengths::Stretch;
pub use self::map::locate::LocateError;
pub use self::map::pieces::Piece;
pub use self::map::rows::{Junction, Region, Road, RoadSide, Turn, Waypoint};
pub use self::map::snap::Snap;
pub use self::network::Side;
pub use self::prefetch::prefetch;
pub use self::profile::*;
pub use self::traffic::*;
pub use self::units::*;
pub use self::vehicle::{TravelMode, Vehicle};
pub use class::RoadClass;
