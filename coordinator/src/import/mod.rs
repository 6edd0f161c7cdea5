//! From a user's file to a partitioned map.

pub mod graph;
pub mod progress;
pub mod source;
