//! Tests of the whole system: a real server on a loopback port, and the load generator against it.
#![cfg(unix)]

mod command;
mod drive;
mod drive_command;
mod faulty;
mod real_maps;
mod server;
mod simulate;
mod verify;
