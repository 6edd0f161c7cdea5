//! Everything that actors say to each other. Each call is a request with one type of reply.
//!
//! State flows one way: registry to directories to shards, and the owners of traffic, monitors, profiles and learned
//! times to shards. Closures go from the owner of traffic to that of monitors, and hops from the directories to that of
//! learned times. Coordinators call them all, and hold only caches.

mod address;
mod along;
mod call;
mod chunk;
mod directory;
mod fault;
mod forecast;
mod learning;
mod live;
mod matrix;
mod monitor;
mod registry;
mod replication;
mod shard;
mod validate;
mod zones;

pub use self::address::*;
pub use self::along::*;
pub use self::call::*;
pub use self::chunk::*;
pub use self::directory::*;
pub use self::fault::*;
pub use self::forecast::*;
pub use self::learning::*;
pub use self::live::*;
pub use self::matrix::*;
pub use self::monitor::*;
pub use self::registry::*;
pub use self::replication::*;
pub use self::shard::*;
pub use self::validate::*;
pub use self::zones::*;
