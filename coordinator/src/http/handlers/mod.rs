//! One function for each route.

pub mod along;
pub mod collections;
pub mod dispatch;
pub mod monitors;
pub mod nearest;
pub mod objects;
pub mod operation;
pub mod profiles;
pub mod routes;
pub mod traffic;
