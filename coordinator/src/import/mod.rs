//! From a user's file to a partitioned map.

pub mod graph;
pub mod osm;
pub mod progress;
pub mod source;
