//! Which one-way streets bind a vehicle. Cyclists are freed by contraflow lanes, and walkers heed only their own signs.

use nearway_map::{Side, TravelMode};

use super::Tags;
use crate::osm::rules::Rules;

/// The side that a one-way street is driven on.
pub(super) fn only_side(tags: &mut Tags<'_>, rules: &Rules) -> Option<Side> {
    if let Some(own) = rules.vehicle.iter().find_map(|name| tags.read("oneway", name, parse)) {
        return own;
    }
    let tagged = match (rules.mode, tags.get("conveying")) {
        (TravelMode::Walking, Some("forward")) => Some(Some(Side::Forward)),
        (TravelMode::Walking, Some("backward")) => Some(Some(Side::Backward)),
        (TravelMode::Walking, _) => None,
        _ => tags.read("oneway", "", parse),
    };
    let side = tagged.unwrap_or_else(|| tags.has_any(&rules.one_way).then_some(Side::Forward))?;
    (rules.mode != TravelMode::Cycling || !has_contraflow_lane(tags, side)).then_some(side)
}

/// `Some(None)` means both ways.
fn parse(value: &str) -> Option<Option<Side>> {
    match value {
        "yes" | "true" | "1" => Some(Some(Side::Forward)),
        "-1" | "reverse" => Some(Some(Side::Backward)),
        "no" | "false" | "0" | "alternating" => Some(None),
        _ => None,
    }
}

/// Whether a cycle lane runs against the traffic, which keeps to `side`.
fn has_contraflow_lane(tags: &Tags<'_>, side: Side) -> bool {
    ["cycleway", "cycleway:left", "cycleway:right", "cycleway:both"].into_iter().any(|key| match tags.get(key) {
        // A separate cycleway is a way of its own.
        Some("no" | "none" | "separate") => false,
        Some(lane) if lane.starts_with("opposite") => true,
        _ => tags.find(key, "oneway").and_then(|(_, value)| parse(value)).is_some_and(|only| only != Some(side)),
    })
}
