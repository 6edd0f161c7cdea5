//! Calls that keep the links between actors in step, and tell whether an actor serves.

use serde::{Deserialize, Serialize};

use super::Address;
use crate::units::Epoch;

/// The place of a message among all that an owner has passed on to one actor: the owner's epoch, and a count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Serial(pub Epoch, pub u64);

/// From an actor that has just started, to each owner upstream: it has nothing yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rejoin {
    pub from: Address,
    pub epoch: Epoch,
}

/// Any actor that runs answers, even one that cannot serve yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ping;

/// Only an actor that serves in full answers: a shard with the number of its objects, an owner with zero.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inspect;
