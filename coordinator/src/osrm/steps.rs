//! Directions: a leg as steps, each from a change of street or a turn at a junction to the next.

use nearway_map::{DirectedSegment, JunctionId, Map, Piece, RoadSide, Side, TravelMode};
use schemars::JsonSchema;
use serde::Serialize;

use super::lines::{self, Line, location};
use super::options::Geometries;
use super::views::{Totals, name_of};

/// By the size of its angle in degrees, a turn is straight, slight, plain, sharp, or beyond the last a U-turn.
const ANGLES: [f64; 4] = [20.0, 50.0, 130.0, 170.0];
/// Staying on one street through a lesser angle needs no word.
const LEAST_TURN: f64 = 35.0;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "OsrmStep")]
pub struct Step<'a> {
    #[serde(flatten)]
    pub totals: Totals,
    /// Empty if the street has none.
    pub name: &'a str,
    mode: &'static str,
    driving_side: &'static str,
    /// Its line.
    geometry: Line,
    maneuver: Maneuver,
    intersections: Vec<Intersection>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "OsrmManeuver")]
struct Maneuver {
    r#type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    modifier: Option<&'static str>,
    /// Which exit of a roundabout is taken, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    exit: Option<usize>,
    location: [f64; 2],
    bearing_before: u16,
    bearing_after: u16,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "OsrmIntersection")]
struct Intersection {
    location: [f64; 2],
    /// Of each road that meets here, away from the junction.
    bearings: Vec<u16>,
    /// Whether each may be taken.
    entry: Vec<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    r#in: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    out: Option<usize>,
}

fn bearing(map: &Map, of: DirectedSegment) -> u16 {
    map.bearing_of(of).round() as u16 % 360
}

fn is_on_roundabout(map: &Map, of: DirectedSegment) -> bool {
    map.waypoint(of.segment()).is_on_roundabout()
}

fn reversed(of: DirectedSegment) -> DirectedSegment {
    DirectedSegment::new(of.segment(), of.side().opposite())
}

/// The first segment of each road that begins at a junction, and whether a car that comes by `from` may take it.
fn exits(map: &Map, junction: JunctionId, from: DirectedSegment) -> impl Iterator<Item = (DirectedSegment, bool)> {
    let edge = map.edges(map.side_of_segment(from)).next();
    map.arrivals(junction).iter().map(|arrival| arrival.opposite()).map(move |side: RoadSide| {
        let segments = map.road(side.road()).segments();
        let first = if side.side() == Side::Forward { segments.start } else { segments.end - 1 };
        let may_turn = edge.is_none_or(|edge| map.turns(edge).iter().any(|turn| map.side_of(turn.to) == side));
        (DirectedSegment::new(first, side.side()), may_turn && map.drives_side(side))
    })
}

impl Intersection {
    fn between(map: &Map, before: &Piece, after: &Piece) -> Self {
        let back = reversed(before.of);
        let mut roads: Vec<_> = before.junction.into_iter().flat_map(|it| exits(map, it, before.of)).collect();
        for own in [back, after.of] {
            roads.extend((!roads.iter().any(|road| road.0 == own)).then_some((own, false)));
        }
        roads.sort_by_cached_key(|road| bearing(map, road.0));
        let place = |of| roads.iter().position(|road| road.0 == of);
        Self {
            location: location(before.ends[1]),
            bearings: roads.iter().map(|road| bearing(map, road.0)).collect(),
            entry: roads.iter().map(|road| road.1 || road.0 == after.of).collect(),
            r#in: place(back),
            out: place(after.of),
        }
    }

    /// That at the start of a leg, or at its end.
    fn at_end(location: [f64; 2], bearing: u16, is_start: bool) -> Self {
        let [r#in, out] = [!is_start, is_start].map(|has| has.then_some(0));
        Self { location, bearings: vec![bearing], entry: vec![true], r#in, out }
    }
}

/// `None` if the driver need not be told of the way from one piece to the next.
fn maneuver(map: &Map, before: &Piece, after: &Piece) -> Option<Maneuver> {
    let turns_round = after.of == reversed(before.of);
    let others = before.junction.into_iter().flat_map(|junction| exits(map, junction, before.of));
    let has_choice = { others }.any(|(of, is_open)| is_open && of != after.of && of != reversed(before.of));
    let is_renamed = before.junction.is_some() && name_of(map, before.of) != name_of(map, after.of);
    let circles = [before.of, after.of].map(|of| is_on_roundabout(map, of));
    if circles == [true; 2] || !(turns_round || has_choice || is_renamed || circles != [false; 2]) {
        return None;
    }
    let angle = (map.bearing_of(after.of) - map.bearing_of(before.of) + 540.0) % 360.0 - 180.0;
    let size = ANGLES.iter().filter(|&&limit| angle.abs() >= limit).count();
    let [from, to] = [before, after].map(|piece| map.road(map.side_of_segment(piece.of).road()).class.name());
    let r#type = match (from.unwrap_or_default(), to.unwrap_or_default()) {
        _ if turns_round => "continue",
        _ if circles[1] => "roundabout",
        _ if circles[0] => "exit roundabout",
        ("motorway", "motorway_link") | ("trunk", "trunk_link") => "off ramp",
        ("motorway_link", "motorway") | ("trunk_link", "trunk") => "merge",
        (from, "motorway_link" | "trunk_link") if has_choice && !from.ends_with("_link") => "on ramp",
        _ if is_renamed && has_choice && size > 0 => "turn",
        _ if is_renamed => "new name",
        _ if angle.abs() >= LEAST_TURN => "continue",
        _ => return None,
    };
    let modifiers = match angle > 0.0 {
        true => ["straight", "slight right", "right", "sharp right", "uturn"],
        false => ["straight", "slight left", "left", "sharp left", "uturn"],
    };
    let [bearing_before, bearing_after] = [before, after].map(|piece| bearing(map, piece.of));
    Some(Maneuver {
        r#type,
        modifier: Some(modifiers[size]),
        exit: None,
        location: location(after.ends[0]),
        bearing_before,
        bearing_after,
    })
}

/// A leg has at least one piece, and so a departure and an arrival.
pub fn steps<'a>(map: &'a Map, pieces: &[Piece], form: Geometries) -> Vec<Step<'a>> {
    let step = |pieces: &[Piece], maneuver, intersections| Step {
        totals: Totals::of(pieces),
        name: name_of(map, pieces[0].of),
        mode: match (map.road(map.side_of_segment(pieces[0].of).road()).class.name(), map.travel_mode()) {
            (Some("ferry"), _) => "ferry",
            (_, TravelMode::Driving) => "driving",
            (_, TravelMode::Cycling) => "cycling",
            (_, TravelMode::Walking) => "walking",
        },
        driving_side: if map.drives_on_left() { "left" } else { "right" },
        geometry: Line::new(&lines::points(pieces), form),
        maneuver,
        intersections,
    };
    let end = |r#type, at, [bearing_before, bearing_after]: [u16; 2]| Maneuver {
        r#type,
        modifier: None,
        exit: None,
        location: location(at),
        bearing_before,
        bearing_after,
    };
    let (Some(first), Some(last)) = (pieces.first(), pieces.last()) else { return Vec::new() };
    let (mut steps, mut start, mut begun) = (Vec::new(), 0, end("depart", first.ends[0], [0, bearing(map, first.of)]));
    let mut passed = vec![Intersection::at_end(begun.location, begun.bearing_after, true)];
    let mut exit = 0;
    for (next, pair) in (1..).zip(pieces.windows(2)) {
        let told = maneuver(map, &pair[0], &pair[1]);
        let is_shown = told.is_some() || pair[0].junction.is_some_and(|junction| map.arrivals(junction).len() > 2);
        let ways_out = pair[0].junction.into_iter().flat_map(|junction| exits(map, junction, pair[0].of));
        exit += usize::from(
            is_on_roundabout(map, pair[0].of) && { ways_out }
                .any(|(of, is_open)| is_open && !is_on_roundabout(map, of)),
        );
        if let Some(told) = told {
            let mut done = step(&pieces[start..next], std::mem::replace(&mut begun, told), std::mem::take(&mut passed));
            begun.exit = (begun.r#type == "exit roundabout").then_some(exit.max(1));
            // The step into a roundabout names the way out.
            if done.maneuver.r#type == "roundabout" {
                (done.maneuver.exit, done.name) = (begun.exit, name_of(map, pair[1].of));
            }
            steps.push(done);
            (start, exit) = (next, 0);
        }
        passed.extend(is_shown.then(|| Intersection::between(map, &pair[0], &pair[1])));
    }
    steps.push(step(&pieces[start..], begun, passed));
    let arrival = end("arrive", last.ends[1], [bearing(map, last.of), 0]);
    let passed = vec![Intersection::at_end(arrival.location, bearing(map, reversed(last.of)), false)];
    steps.push(step(&[last.end()], arrival, passed));
    steps
}

/// The two streets on which most of the way lies, in the order of the drive.
pub fn summary(steps: &[Step<'_>]) -> String {
    let mut streets = rustc_hash::FxHashMap::<&str, (usize, f64)>::default();
    for (place, step) in steps.iter().enumerate().filter(|(_, step)| !step.name.is_empty()) {
        streets.entry(step.name).or_insert((place, 0.0)).1 += step.totals.distance;
    }
    let mut streets = Vec::from_iter(streets);
    streets.sort_by(|(_, a), (_, b)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    streets.truncate(2);
    streets.sort_by_key(|&(_, (place, _))| place);
    streets.iter().map(|street| street.0).collect::<Vec<_>>().join(", ")
}
