//! Which relations are turn restrictions that bind a vehicle, and what their members are.

use nearway_map::TravelMode;

use super::{Tags, items};
use crate::osm::rules::Rules;

/// A member of a relation, by its id in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Member {
    Node(i64),
    Way(i64),
    Relation(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RestrictionKind {
    /// The path may not be driven to its end.
    No,
    /// A car on the path's first road must follow it.
    Only,
}

/// A turn restriction as the file states it, not yet checked against the roads.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Restriction {
    pub id: i64,
    /// `None` if its value cannot be read, or does not go with its members.
    pub kind: Option<RestrictionKind>,
    pub from: Vec<Member>,
    pub via: Vec<Member>,
    pub to: Vec<Member>,
}

impl Restriction {
    /// `None` if the relation is something else, or is meant for other vehicles.
    pub fn of<'a>(
        id: i64,
        members: impl IntoIterator<Item = (&'a str, Member)>,
        tags: &Tags<'_>,
        rules: &Rules,
    ) -> Option<Self> {
        let is_ours = |name: &str| rules.vehicle.iter().any(|own| own == name);
        let relation_type = tags.get("type")?.strip_prefix("restriction")?;
        let applies = relation_type.is_empty() || relation_type.strip_prefix(':').is_some_and(is_ours);
        if !applies || tags.get("except").is_some_and(|excepted| items(excepted).any(is_ours)) {
            return None;
        }
        let heeds_plain_key = rules.mode != TravelMode::Walking || !relation_type.is_empty();
        let mut suffixes = rules.vehicle.iter().map(String::as_str).chain(heeds_plain_key.then_some(""));
        let (_, value) = suffixes.find_map(|suffix| tags.find("restriction", suffix))?;
        let kind = match value {
            _ if value == "none" || value.ends_with("_on_red") => return None,
            _ if value.starts_with("no_") => Some(RestrictionKind::No),
            _ if value.starts_with("only_") => Some(RestrictionKind::Only),
            _ => None,
        };
        let mut restriction = Self { id, kind, from: Vec::new(), via: Vec::new(), to: Vec::new() };
        for (role, member) in members {
            match role {
                "from" => restriction.from.push(member),
                "via" => restriction.via.push(member),
                "to" => restriction.to.push(member),
                _ => {}
            }
        }
        // A mapper who splits a way often leaves both parts in the relation, and then the turn is anyone's guess.
        if (restriction.from.len() > 1 && value != "no_entry") || (restriction.to.len() > 1 && value != "no_exit") {
            restriction.kind = None;
        }
        Some(restriction)
    }
}
