//! One function for each route.

pub mod along;
pub mod collections;
pub mod dispatch;
pub mod events;
pub mod learned;
pub mod matching;
pub mod matrix;
pub mod monitors;
pub mod nearest;
pub mod objects;
pub mod operation;
pub mod page;
pub mod profiles;
pub mod roads;
pub mod routes;
pub mod traffic;
pub mod zone_events;
pub mod zones;
