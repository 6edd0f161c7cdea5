//! The owners of durable state: the directories, the registry, and the owners of traffic, monitors, profiles and
//! learned times.

mod directory;
mod exports;
mod learned;
mod links;
mod live;
mod lost_rows;
mod monitors;
mod owner;
mod profiles;
pub mod record;
mod registry;
mod restore;
mod state_machine;

pub use self::directory::{Directory, Shape};
pub use self::learned::Learned;
pub use self::links::Links;
pub use self::live::Live;
pub use self::monitors::Monitors;
pub use self::owner::{Effect, Event, Owner};
pub use self::profiles::Profiles;
pub use self::registry::{Registry, StoredRegistry};
pub use self::restore::restore;
pub use self::state_machine::StateMachine;
