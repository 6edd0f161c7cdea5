//! What the live owner stores. Roads are named as users named them, so the store outlives the map.

use nearway_map::{Name, NodePair, ScopedId, Timestamp, TrafficValue};
use nearway_protocol::MonitorDefinition;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LiveLogEntry {
    Rows(Rows),
    /// Drops every layer of traffic.
    Clear,
    /// Only release 0.1 has written this and the next, before monitors had a log of their own.
    Monitor {
        key: ScopedId,
        #[serde(rename = "terms")]
        definition: Option<MonitorDefinition>,
    },
    #[serde(rename = "lead")]
    ClockOffset(u64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rows {
    pub layer: Name,
    pub replaces: bool,
    /// Of two rows for one road, the one with the greater number came later.
    pub number: u64,
    /// When they were stored, and when they come into force. Release 0.1 has neither.
    #[serde(default = "long_ago")]
    pub posted: Timestamp,
    #[serde(default = "long_ago")]
    pub from: Timestamp,
    pub until: Timestamp,
    pub rows: Vec<(NodePair, TrafficValue)>,
}

fn long_ago() -> Timestamp {
    Timestamp::MIN
}
