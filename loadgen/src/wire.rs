//! The API's JSON as a client writes and reads it. It shares no type with the server, so a slip there shows here.

use std::fmt;

use nearway_common::location::Location;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::client::Failure;

/// A JSON object with the fields of a location, to which others can be added.
pub fn fields(location: Location) -> Value {
    match location {
        Location::Coordinates { lat, lon, heading: None } => json!({ "lat": lat, "lon": lon }),
        Location::Coordinates { lat, lon, heading } => json!({ "lat": lat, "lon": lon, "heading": heading }),
        Location::Node(node) => json!({ "node": node }),
        Location::Between { from, to, fraction } => json!({ "from_node": from, "to_node": to, "fraction": fraction }),
    }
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
    pub fn check(self) -> Result<(), Failure> {
        self.errors.into_iter().next().map_or(Ok(()), |row| Err(row.failure))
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
