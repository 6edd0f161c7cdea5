//! Tests of a cluster of real processes on a real NATS, all on loopback.
//!
//! They assert what comes about, and never how soon. With `--nocapture` they print how long each recovery took.
#![cfg(unix)]

mod failures;
mod fixture;
mod grid;
mod learning;
mod membership;
mod monitors;
mod names;
mod nats;
mod releases;
mod reload;
