//! The `nearway` program from outside: each test starts it on a generated map, and speaks to it as a user would.
//!
//! Nothing here depends on speed. A test that waits does so for a condition, and gives up only on a hang.
#![cfg(unix)]

mod grid;
mod support;

mod access;
mod along;
mod assignments;
mod backup;
mod bulk;
mod claims;
mod collections;
mod command;
mod connections;
mod crash;
mod durability;
mod errors;
mod feeds;
mod forecast;
mod formats;
mod hot;
mod learned;
mod limits;
mod matching;
mod matrix;
mod monitors;
mod nearest;
mod networks;
mod objects;
mod operation;
mod osrm;
mod reload;
mod requests;
mod ride;
mod roads;
mod routes;
mod traffic;
mod zones;
