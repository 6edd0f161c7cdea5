//! From a user's file to a partitioned map.

pub mod progress;
