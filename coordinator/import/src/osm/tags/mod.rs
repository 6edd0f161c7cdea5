//! What the tags of one node, way or relation mean for a vehicle. No geometry is used here.
//!
//! Tags stay borrowed from the file's buffers. A value that makes no sense is counted and treated as absent.

pub mod access;
pub mod conditional;
pub mod node;
mod oneway;
mod pushing;
pub mod quantities;
pub mod relation;
pub mod way;

use super::rules::Tag;

/// OpenStreetMap allows 255 characters. A longer value counts as absent, since one text of a file may be read for
/// every way, and copied to every road.
const MAX_VALUE_BYTES: usize = 4 * 255;

/// The tags of one object.
pub struct Tags<'a> {
    pairs: &'a [(&'a str, &'a str)],
    /// By key, so that a tag that is read for both directions counts once.
    unreadable: Vec<&'a str>,
}

impl<'a> Tags<'a> {
    pub fn new(pairs: &'a [(&'a str, &'a str)]) -> Self {
        Self { pairs, unreadable: Vec::new() }
    }

    fn get(&self, key: &str) -> Option<&'a str> {
        self.find(key, "").map(|(_, value)| value)
    }

    /// The tag `key:suffix`, or plain `key` if the suffix is empty.
    fn find(&self, key: &str, suffix: &str) -> Option<(&'a str, &'a str)> {
        let length = key.len() + if suffix.is_empty() { 0 } else { suffix.len() + 1 };
        let matches = |found: &str| {
            found.len() == length
                && found.strip_prefix(key).is_some_and(|rest| rest.is_empty() || rest.strip_prefix(':') == Some(suffix))
        };
        let &(key, value) = self.pairs.iter().find(|(found, _)| matches(found))?;
        (value.len() <= MAX_VALUE_BYTES).then(|| (key, value.trim()))
    }

    /// Parses the tag `key:suffix`. A value that `parse` refuses is counted as unreadable.
    fn read<T>(&mut self, key: &str, suffix: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        let (key, value) = self.find(key, suffix)?;
        let meaning = parse(value);
        if meaning.is_none() && !self.unreadable.contains(&key) {
            self.unreadable.push(key);
        }
        meaning
    }

    fn has_any(&self, wanted: &[Tag]) -> bool {
        wanted.iter().any(|tag| self.get(&tag.key) == Some(&tag.value))
    }
}

/// The items of a value such as `psv;bicycle`.
fn items(value: &str) -> impl Iterator<Item = &str> {
    value.split([';', ',']).map(str::trim)
}
