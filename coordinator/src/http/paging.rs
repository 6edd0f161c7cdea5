//! The parameters and the cursor of a listing that comes in pages.

use nearway_map::Name;
use nearway_protocol::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::service::Page;
use crate::service::validate::{self, MAX_LISTED_OBJECTS};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PageParams {
    /// By default 1,000.
    #[schemars(range(min = 1, max = MAX_LISTED_OBJECTS))]
    pub limit: Option<i64>,
    pub cursor: Option<String>,
}

impl PageParams {
    /// The key after which the page begins, and its length.
    pub fn read(self) -> Result<(Option<Name>, usize)> {
        let limit = validate::count("limit", self.limit.unwrap_or(1000), MAX_LISTED_OBJECTS)?;
        Ok((self.cursor.map(|cursor| key_of(&cursor).ok_or_else(bad_cursor)).transpose()?, limit))
    }
}

pub fn bad_cursor() -> Error {
    Error::invalid("`cursor` is not one that a listing gave")
}

/// The last key of a page in hexadecimal, so that it needs no escaping and outlives a restart.
pub fn next<T>(page: &Page<T>, key: impl Fn(&T) -> Name) -> Option<String> {
    page.items
        .last()
        .filter(|_| page.has_more)
        .map(|last| key(last).bytes().map(|byte| format!("{byte:02x}")).collect())
}

fn key_of(cursor: &str) -> Option<Name> {
    let bytes = (0..cursor.len()).step_by(2).map(|at| u8::from_str_radix(cursor.get(at..at + 2)?, 16).ok());
    String::from_utf8(bytes.collect::<Option<_>>()?).ok().map(Name::from)
}
