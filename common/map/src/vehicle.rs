//! The kind of vehicle that a map was imported for.

use serde::{Deserialize, Serialize};

/// How a vehicle travels. Map files and rules files spell it in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TravelMode {
    #[default]
    Driving,
    Cycling,
    Walking,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vehicle {
    /// The name of the built-in rules, or the stem of the rules file.
    pub name: String,
    pub mode: TravelMode,
}
