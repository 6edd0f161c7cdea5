//! Drives searches across shards, one message at a time. Drivers know no sockets and no runtime: they ask [`Shards`].

mod along;
mod alternatives;
mod forecast;
mod frontier;
mod known_epochs;
mod nearest;
mod route;
mod shards;
mod trip_monitor;

pub use self::along::{Along, Trip};
pub use self::alternatives::Alternative;
pub use self::frontier::Frontier;
pub use self::known_epochs::KnownEpochs;
pub use self::nearest::Nearest;
pub use self::shards::{Driver, Shards};
pub use self::trip_monitor::TripMonitor;
