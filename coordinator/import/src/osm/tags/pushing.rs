//! Where a bike is pushed: wherever it may not be ridden and a walker may go, unless a tag bars bikes by name.

use std::sync::LazyLock;

use nearway_map::Side;

use super::Tags;
use super::access::{Access, AccessTag};
use super::way::{self, WayAttributes};
use crate::osm::rules::{Kmh, Pushing, Rules};

static WALKER: LazyLock<Rules> = LazyLock::new(|| Rules::load("foot").expect("the built-in rules are sound"));

/// Adds the sides that are pushed to those that are `ridden`.
pub(super) fn add_pushed_sides(
    ridden: Option<WayAttributes>,
    tags: &mut Tags<'_>,
    rules: &Rules,
    pushing: &Pushing,
) -> Option<WayAttributes> {
    let riding = ridden.as_ref().map_or([Access::Closed; 2], |way| way.access);
    let needs_walker = riding.contains(&Access::Closed) && !way::is_closed(tags, rules);
    let walked = if needs_walker { WayAttributes::unpushed(tags, &WALKER) } else { None };
    let walking = walked.as_ref().map(|way| (way.access, way.speeds));
    let mut way = ridden.or(walked)?;
    let is_carried = way.class.name().is_some_and(way::is_carrier);
    let has_steps = way.class.name() == Some("steps") && tags.get("ramp:bicycle") != Some("yes");
    let Kmh(pushing_kmh) = if has_steps { pushing.steps_speed } else { pushing.speed };
    for side in Side::BOTH {
        let at = side as usize;
        let own_tag = AccessTag::find(tags, &way::suffixes(side), rules).0.filter(AccessTag::is_specific);
        if riding[at] == Access::Closed {
            let Some((access, speeds)) = walking else { continue };
            way.access[at] = access[at].max(own_tag.map_or(Access::Open, |tag| tag.access));
            way.speeds[at] = speeds[at];
        } else if own_tag.is_none_or(|tag| tag.value != "dismount") {
            continue;
        }
        way.pushed[at] = true;
        if !is_carried {
            way.speeds[at] = Kmh(way.speeds[at].0.min(pushing_kmh));
        }
    }
    // A rider beside a street is more likely on it than on its pavement.
    way.grade_separated |= way.pushed == [true; 2];
    (way.access != [Access::Closed; 2]).then_some(way)
}

/// What a node's access tags mean to one who gets off.
pub(super) fn node_access(tags: &mut Tags<'_>) -> Access {
    let (tag, best) = AccessTag::find(tags, &[""], &WALKER);
    tag.map_or(best, |tag| tag.access.max(best))
}
