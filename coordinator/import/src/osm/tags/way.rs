//! Whether a way is a road, in which directions, for whom and at what speed.

use nearway_map::{RoadClass, Side, TravelMode};

use super::access::{self, Access, AccessTag};
use super::{Tags, oneway, pushing, quantities};
use crate::osm::rules::{Kmh, Rules, Tag};

/// The meaning of the tags of a way that is driven on at least one side. Arrays are indexed by [`Side`].
#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub struct WayAttributes {
    /// A one-way street is closed on one side.
    pub access: [Access; 2],
    pub speeds: [Kmh; 2],
    /// Where a bike is not ridden.
    pub pushed: [bool; 2],
    /// The time from end to end, of a ferry, a train or a movable bridge.
    pub crossing_seconds: Option<f64>,
    pub name: String,
    pub class: RoadClass,
    pub roundabout: bool,
    pub grade_separated: bool,
    pub tunnel: bool,
    pub unreadable_tags: usize,
}

impl WayAttributes {
    /// `None` if the vehicle cannot drive there.
    pub fn of(mut tags: Tags<'_>, rules: &Rules) -> Option<Self> {
        let mut way = Self::unpushed(&mut tags, rules);
        if let Some(pushing) = &rules.pushing {
            way = pushing::add_pushed_sides(way, &mut tags, rules, pushing);
        }
        way
    }

    pub(super) fn unpushed(tags: &mut Tags<'_>, rules: &Rules) -> Option<Self> {
        let class = class(tags, rules)?;
        let class_speed = *rules.speeds.get(class).or_else(|| rules.speeds.get("other"))?;
        if is_closed(tags, rules) {
            return None;
        }
        let only_side = oneway::only_side(tags, rules);
        let access = Side::BOTH.map(|side| match only_side {
            Some(only) if only != side => Access::Closed,
            _ => access(tags, class, side, rules),
        });
        if access == [Access::Closed; 2] {
            return None;
        }
        let is_set = |key| tags.get(key).is_some_and(|value| !matches!(value, "no" | "building_passage"));
        let (is_carried, tunnel) = (is_carrier(class), is_set("tunnel"));
        // A tunnel's open ramp often has only one of these tags.
        let bars_walkers = rules.mode == TravelMode::Driving && tags.get("foot") == Some("no");
        let is_apart = bars_walkers || tags.get("layer").is_some_and(|layer| layer.starts_with('-'));
        let has_duration = is_carried || tags.get("bridge") == Some("movable");
        let top_speed = rules.top_speed.filter(|_| !is_carried).map_or(f64::INFINITY, |top| top.0);
        Some(Self {
            access,
            grade_separated: is_carried || class.starts_with("motorway") || tunnel || is_apart || is_set("bridge"),
            tunnel,
            speeds: Side::BOTH
                .map(|side| speed(tags, class_speed, side, rules))
                .map(|Kmh(kmh)| Kmh(kmh.min(top_speed))),
            pushed: [false; 2],
            crossing_seconds: if has_duration { tags.read("duration", "", quantities::duration_seconds) } else { None },
            name: tags.get("name").filter(|name| !name.is_empty()).or(tags.get("ref")).unwrap_or_default().to_owned(),
            class: RoadClass::named(class),
            roundabout: matches!(tags.get("junction"), Some("roundabout" | "circular")),
            unreadable_tags: tags.unreadable.len(),
        })
    }
}

/// Whether the vehicle is carried on a way of that class.
pub(super) fn is_carrier(class: &str) -> bool {
    matches!(class, "ferry" | "shuttle_train")
}

/// `None` for a way that is no road of any kind.
fn class<'a>(tags: &Tags<'a>, rules: &Rules) -> Option<&'a str> {
    let carrier = tags.get("route").filter(|&route| is_carrier(route));
    let bare_bridge = || {
        let is_something_else = ["railway", "waterway", "man_made"].iter().any(|key| tags.get(key).is_some());
        (tags.get("bridge") == Some("movable") && !is_something_else).then_some("road")
    };
    let class = carrier.or_else(|| tags.get("highway").filter(|class| !class.is_empty())).or_else(bare_bridge);
    match class {
        Some(class) if rules.speeds.contains_key(class) => Some(class),
        Some(class) if rules.access.never.iter().any(|never| never == class) => None,
        _ if tags.has_any(&rules.footways) => Some("footway"),
        _ => class,
    }
}

pub(super) fn is_closed(tags: &Tags<'_>, rules: &Rules) -> bool {
    let has_other_value = |(key, values): (&String, &Vec<String>)| {
        tags.get(key).is_some_and(|value| !value.is_empty() && values.iter().all(|harmless| harmless != value))
    };
    tags.has_any(&rules.closed)
        || rules.closed_unless.iter().any(has_other_value)
        || !access::fits(tags, &["width", "est_width"], rules)
}

fn access(tags: &mut Tags<'_>, class: &str, side: Side, rules: &Rules) -> Access {
    let (tag, best) = AccessTag::find(tags, &suffixes(side), rules);
    let is_in = |classes: &[String]| classes.iter().any(|listed| listed == class);
    let has_speed = |class: &str| rules.speeds.contains_key(class);
    let names_vehicle = tag.is_some_and(|tag| tag.names_vehicle());
    let is_foot_ferry =
        class == "ferry" && tags.has_any(&rules.access.foot_ferries) && !tags.get("ferry").is_some_and(has_speed);
    let is_for_others = is_foot_ferry || (!has_speed(class) && is_in(&rules.access.only_if_named));
    let needs_tag = !has_speed(class) || (is_in(&rules.access.only_if_open) && !tags.has_any(&rules.access.opened_by));
    if (is_for_others && !names_vehicle) || (needs_tag && tag.is_none_or(|tag| tag.value == "private")) {
        return Access::Closed;
    }
    let is_private = !names_vehicle && rules.private.iter().any(|wanted| holds_on_side(tags, wanted, side));
    tag.map_or(Access::Open, |tag| tag.access).max(if is_private { Access::Private } else { best })
}

/// Whether the way has that tag, as a whole or on every lane of the side.
fn holds_on_side(tags: &Tags<'_>, wanted: &Tag, side: Side) -> bool {
    let own_lanes = if side == Side::Forward { "lanes:forward" } else { "lanes:backward" };
    let mut values = ["", own_lanes, "lanes"].into_iter().filter_map(|suffix| tags.find(&wanted.key, suffix));
    values.any(|(_, lanes)| lanes.split('|').all(|lane| lane == wanted.value))
}

fn speed(tags: &mut Tags<'_>, class_speed: Kmh, side: Side, rules: &Rules) -> Kmh {
    let parse = |value: &str| quantities::speed_limit(value, &rules.limits.named);
    let mut keys = rules.limits.keys.iter().flat_map(|key| suffixes(side).map(|suffix| (key, suffix)));
    let posted = keys.find_map(|(key, suffix)| match key.as_str() {
        // These keys may also hold words such as `sign`, which must not count as unreadable.
        "source:maxspeed" | "maxspeed:type" => parse(tags.find(key, suffix)?.1),
        _ => tags.read(key, suffix, parse),
    });
    let uncapped = match posted.map(|limit| limit.0 * rules.limits.share.0) {
        Some(kmh) if rules.mode == TravelMode::Driving || kmh < class_speed.0 => kmh,
        _ => class_speed.0,
    };
    let caps = rules.caps.iter().filter_map(|(key, caps)| caps.get(tags.get(key)?));
    Kmh(caps.fold(uncapped, |speed, cap| speed.min(cap.0)))
}

/// A tag for one direction comes before the one for both.
pub(super) fn suffixes(side: Side) -> [&'static str; 2] {
    match side {
        Side::Forward => ["forward", ""],
        Side::Backward => ["backward", ""],
    }
}
