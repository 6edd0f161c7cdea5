//! Drives searches across shards. Drivers know no sockets and no runtime: they ask [`Shards`].

mod along;
mod alternatives;
mod border_tree;
mod drives;
mod fan_out;
mod forecast;
mod frontier;
mod known_epochs;
mod matrix;
mod merge;
mod nearest;
mod overlay;
mod route;
mod shards;
mod timed_matrix;
mod trip_monitor;

pub use self::along::{Along, Trip};
pub use self::alternatives::{Alternative, best_pair};
pub use self::frontier::Frontier;
pub use self::nearest::Nearest;
pub use self::overlay::OverlayWeight;
pub use self::shards::{Driver, DriverCache, Shards};
pub use self::trip_monitor::TripMonitor;
