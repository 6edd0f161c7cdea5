//! The API's JSON as a client writes and reads it. It shares no type with the server, so a slip there shows here.

use std::fmt;

use jiff::Timestamp;
use nearway_map::Location;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use crate::client::Failure;

/// The fields of a location.
#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum Place {
    Coordinates {
        lat: f64,
        lon: f64,
        #[serde(skip_serializing_if = "Option::is_none")]
        heading: Option<f64>,
    },
    Node {
        node: i64,
    },
    Between {
        from_node: i64,
        to_node: i64,
        fraction: f64,
    },
}

impl From<Location> for Place {
    fn from(location: Location) -> Self {
        match location {
            Location::Coordinates { lat, lon, heading } => Self::Coordinates { lat, lon, heading },
            Location::Node(node) => Self::Node { node },
            Location::Between { from, to, fraction } => Self::Between { from_node: from, to_node: to, fraction },
        }
    }
}

/// A JSON object with the fields of a location, to which others can be added.
pub fn fields(location: Location) -> Value {
    json!(Place::from(location))
}

/// The fields of a JSON object as URL parameters. An array repeats its name.
pub fn parameters(fields: &Value) -> String {
    let mut text = form_urlencoded::Serializer::new(String::new());
    for (name, value) in fields.as_object().into_iter().flatten() {
        for item in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
            text.append_pair(name, &item.as_str().map_or_else(|| item.to_string(), str::to_owned));
        }
    }
    text.finish()
}

/// Reads a time of a reply.
pub fn unix_millis<'de, D: Deserializer<'de>>(time: D) -> Result<i64, D::Error> {
    <&str>::deserialize(time)?.parse().map(Timestamp::as_millisecond).map_err(D::Error::custom)
}

/// The reply to a bulk write.
#[derive(Debug, Deserialize)]
pub struct Written {
    pub accepted: usize,
    pub stale: usize,
    pub rejected: usize,
    pub errors: Vec<RowFailure>,
}

impl Written {
    /// Fails as the first rejected row did.
    pub fn check(&self) -> Result<(), Failure> {
        self.errors.first().map_or(Ok(()), |row| Err(row.failure.clone()))
    }
}

#[derive(Debug, Deserialize)]
pub struct RowFailure {
    /// Counted from 1.
    pub row: usize,
    #[serde(flatten)]
    pub failure: Failure,
}

/// The reply to a nearest query.
#[derive(Debug, Deserialize)]
pub struct Nearest {
    pub results: Vec<Hit>,
}

/// The answer of a monitor, in a reply or an event.
#[derive(Clone, Debug, Deserialize)]
pub struct MonitorReply {
    pub monitor: String,
    pub seq: u64,
    results: Option<Vec<Hit>>,
    error: Option<Failure>,
}

impl MonitorReply {
    pub fn answer(self) -> Result<Vec<Hit>, Failure> {
        match (self.results, self.error) {
            (Some(results), None) => Ok(results),
            (None, Some(failure)) => Err(failure),
            _ => Err(Failure::new("bad_reply", "a monitor must have either results or an error")),
        }
    }
}

/// The last event of a monitor.
#[derive(Debug, Deserialize)]
pub struct Ended {
    pub monitor: String,
}

/// A result of a nearest query, or a claim made by location.
#[derive(Clone, PartialEq, Deserialize)]
pub struct Hit {
    pub id: String,
    /// In seconds.
    pub eta: f64,
}

/// Short, since a wrong answer is shown with all its results.
impl fmt::Debug for Hit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} s", self.id, self.eta)
    }
}
