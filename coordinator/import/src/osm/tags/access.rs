//! Interprets access tags and limits on size.

use super::{Tags, items, quantities};
use crate::osm::rules::Rules;

/// Ordered from the most permissive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    #[default]
    Open,
    /// For trips that start or end there.
    Private,
    Closed,
}

/// The most specific access tag whose value the rules list.
#[derive(Clone, Copy)]
pub(super) struct AccessTag<'a> {
    pub access: Access,
    /// Without a suffix for the direction.
    key: &'a str,
    pub value: &'a str,
}

impl<'a> AccessTag<'a> {
    /// Tries each key with each of `suffixes`, in order. The second result is the best access that is left: a value
    /// that the rules do not list restricts somehow, so it rules out through traffic.
    pub fn find(tags: &mut Tags<'a>, suffixes: &[&str], rules: &Rules) -> (Option<Self>, Access) {
        let parse = |value: &str| items(value).filter_map(|item| Access::named(item, rules)).min();
        let mut best = Access::Open;
        for key in rules.vehicle.iter().map(String::as_str).chain(["access"]) {
            for suffix in suffixes {
                let Some((found, value)) = tags.find(key, suffix).filter(|(_, value)| !value.is_empty()) else {
                    continue;
                };
                match tags.read(key, suffix, parse) {
                    Some(access) => return (Some(Self { access, key: &found[..key.len()], value }), best),
                    None => best = Access::Private,
                }
            }
        }
        (None, best)
    }

    /// Whether its key is one of the vehicle's names, and not `access`.
    pub fn names_vehicle(&self) -> bool {
        self.key != "access"
    }

    /// Whether it is meant for this kind of vehicle, and not for all kinds.
    pub fn is_specific(&self) -> bool {
        self.names_vehicle() && self.key != "vehicle"
    }
}

impl Access {
    fn named(value: &str, rules: &Rules) -> Option<Self> {
        let meanings = [
            (&rules.vehicle, Self::Open),
            (&rules.access.open, Self::Open),
            (&rules.access.private, Self::Private),
            (&rules.access.closed, Self::Closed),
        ];
        meanings.into_iter().find(|(values, _)| values.iter().any(|known| known == value)).map(|(_, access)| access)
    }
}

/// Whether the vehicle is within all limits on size and weight. `width_keys` name the width of the passage itself.
pub(super) fn fits(tags: &Tags<'_>, width_keys: &[&str], rules: &Rules) -> bool {
    let Some(size) = &rules.size else { return true };
    let metres = |key: &str| quantities::metres(tags.get(key)?);
    let mut widths = ["maxwidth:physical", "maxwidth"].iter().chain(width_keys);
    let mut heights = ["maxheight:physical", "maxheight"].iter();
    let rating = || {
        let mut suffixes = rules.vehicle.iter().map(String::as_str).chain([""]);
        quantities::tonnes(suffixes.find_map(|suffix| tags.find("maxweightrating", suffix))?.1)
    };
    widths.find_map(|key| metres(key)).is_none_or(|limit| limit > size.width.0)
        && heights.find_map(|key| metres(key)).is_none_or(|limit| limit >= size.height.0)
        && metres("maxlength").is_none_or(|limit| limit >= size.length.0)
        && tags.get("maxweight").and_then(quantities::tonnes).is_none_or(|limit| limit >= size.weight.0)
        && size.rated_weight.is_none_or(|rated| rating().is_none_or(|limit| limit >= rated.0))
}
