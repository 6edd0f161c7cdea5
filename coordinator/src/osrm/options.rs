//! OSRM's options: which service takes which, and what their values mean.

use std::borrow::Cow;

use nearway_import::text::excerpt;
use nearway_map::SnapRequest;
use nearway_protocol::Code;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Kind;
use super::refusal::Refusal;
use super::url::Target;
use crate::http::params::{self, Blank};
use crate::service::validate::MAX_ITEMS;

/// Only a polyline fits so many into a URL.
const MAX_COORDINATES: usize = 10_000;
const FOR_ALL: &str = "radiuses bearings hints generate_hints approaches exclude snapping skip_waypoints";
const FOR_ROUTES: &str = "steps annotations geometries overview";

/// The options of all services. A list has `;` between its elements.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Options {
    /// For each coordinate: the metres within which its road must lie, or `unlimited`. For a match, its standard error.
    radiuses: Option<String>,
    /// For each coordinate: `degrees,range`, to which its direction of travel is limited.
    bearings: Option<String>,
    /// Passed over.
    hints: Option<String>,
    /// Whether waypoints have a `hint`, which is always empty; by default true.
    pub generate_hints: Option<bool>,
    /// For each coordinate: `unrestricted` or nothing.
    approaches: Option<String>,
    /// Refused, unless it is empty.
    exclude: Option<String>,
    /// With `any`, a coordinate lands on the nearest road, even if that is cut off from the others.
    snapping: Option<Snapping>,
    /// Leaves the waypoints out of the reply.
    pub skip_waypoints: bool,
    /// Adds the steps of each leg.
    pub steps: bool,
    /// For a table `duration`, `distance` or both. Else `true`, or some of `duration`, `distance`, `speed`, `weight`,
    /// `nodes` and `datasources`.
    annotations: Option<String>,
    /// The form of lines.
    pub geometries: Geometries,
    /// How much of the whole line is returned.
    pub overview: Overview,
    /// Passed over: there is one route.
    alternatives: Option<String>,
    /// Unless `false`, the route does not turn round at a waypoint.
    pub continue_straight: Option<Straight>,
    /// The indices of the coordinates at which legs end; by default all.
    waypoints: Option<String>,
    /// The indices of the coordinates that are rows, or `all`.
    pub sources: Option<String>,
    /// The same for the columns.
    pub destinations: Option<String>,
    /// In metres a second, along the straight line, for cells without a route.
    pub fallback_speed: Option<f64>,
    /// The ends of that line.
    pub fallback_coordinate: Fallback,
    /// Multiplies the durations.
    pub scale_factor: Option<f64>,
    /// How many segments; by default 1.
    pub number: Option<i64>,
    /// For each coordinate, its Unix time in seconds.
    pub timestamps: Option<String>,
    /// Whether a long gap in time ends a matching.
    pub gaps: Gaps,
    /// Passed over: dense fixes and stops are always dealt with.
    tidy: bool,
    /// Whether the trip returns to its start; by default true.
    pub roundtrip: Option<bool>,
    /// Where the trip begins.
    pub source: Source,
    /// Where the trip ends.
    pub destination: Destination,
}

/// The first variant is the default.
macro_rules! choices {
    ($($name:ident { $default:ident $(, $other:ident)* })*) => {$(
        #[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
        #[serde(rename_all = "snake_case")]
        #[schemars(inline)]
        pub enum $name { #[default] $default, $($other),* }
    )*};
}

choices! {
    Snapping { Default, Any }
    Geometries { Polyline, Polyline6, Geojson }
    Overview { Simplified, Full, False, ByLegs }
    Straight { Default, True, False }
    Fallback { Input, Snapped }
    Gaps { Split, Ignore }
    Source { Any, First }
    Destination { Any, Last }
}

impl Kind {
    pub(super) fn takes(self, option: &str) -> bool {
        let own = match self {
            Self::Table => ["", "annotations sources destinations fallback_speed fallback_coordinate scale_factor"],
            Self::Route => [FOR_ROUTES, "alternatives continue_straight waypoints"],
            Self::Nearest => ["", "number"],
            Self::Match => [FOR_ROUTES, "timestamps gaps tidy waypoints"],
            Self::Trip => [FOR_ROUTES, "roundtrip source destination"],
        };
        own.into_iter().chain([FOR_ALL]).flat_map(str::split_whitespace).any(|known| known == option)
    }

    /// The fewest and the most.
    fn coordinates(self) -> (usize, usize) {
        match self {
            Self::Nearest => (1, MAX_ITEMS),
            Self::Route | Self::Trip => (2, MAX_ITEMS),
            Self::Table | Self::Match => (2, MAX_COORDINATES),
        }
    }

    fn annotations(self) -> &'static [&'static str] {
        &["duration", "distance", "speed", "weight", "nodes", "datasources"][..if self == Self::Table { 2 } else { 6 }]
    }
}

/// A request whose common options are checked.
pub struct Request {
    pub places: Vec<SnapRequest>,
    pub options: Options,
    pub annotations: Vec<&'static str>,
    /// The coordinates at which legs end, in order.
    pub leg_ends: Vec<usize>,
    pub has_chosen_leg_ends: bool,
}

fn malformed(option: &str, expected: &str, found: &str) -> Refusal {
    Refusal::invalid("InvalidQuery", format_args!("`{option}` takes {expected}, not {:?}", excerpt(found)))
}

/// Reads a list with an element for each of `count` coordinates. An empty element is `None`.
pub fn for_each<T>(
    (option, text): (&str, &Option<String>),
    count: usize,
    (expected, read): (&str, impl Fn(&str) -> Option<T>),
) -> Result<Vec<Option<T>>, Refusal> {
    let Some(text) = text.as_deref().filter(|text| !text.is_empty()) else {
        return Ok((0..count).map(|_| None).collect());
    };
    let element = |text: &str| {
        if text.is_empty() { Ok(None) } else { read(text).map(Some).ok_or_else(|| malformed(option, expected, text)) }
    };
    let all = text.split(';').map(element).collect::<Result<Vec<_>, _>>()?;
    let wrong_count =
        || Refusal::options(format_args!("`{option}` has {} elements for {count} coordinates", all.len()));
    if all.len() == count { Ok(all) } else { Err(wrong_count()) }
}

/// Reads a list of indices of coordinates, which by default has all `count`.
pub fn indices((option, text): (&str, &Option<String>), count: usize) -> Result<Vec<usize>, Refusal> {
    let Some(text) = text.as_deref().filter(|&text| text != "all") else { return Ok((0..count).collect()) };
    let index = |text: &str| match text.parse() {
        Ok(index) if index < count => Ok(index),
        Ok(index) => {
            Err(Refusal::options(format_args!("`{option}` names coordinate {index}, but they end at {}", count - 1)))
        }
        Err(_) => Err(malformed(option, "indices of coordinates", text)),
    };
    text.split(';').map(index).collect()
}

impl Request {
    pub fn new(kind: Kind, target: &Target<'_>) -> Result<Self, Refusal> {
        let (points, query) = target.coordinates()?;
        let options = Options::read(kind, query)?;
        let (count, (fewest, most)) = (points.len(), kind.coordinates());
        if count < fewest {
            return Err(Refusal::options("this service needs at least two coordinates"));
        } else if count > most {
            return Err(Code::TooLarge
                .because(format!("this service takes at most {most} coordinates, not {count}"))
                .into());
        }
        options.check_unsupported(count)?;
        let (radiuses, bearings) = (options.radiuses(count)?, options.bearings(count)?);
        let takes_nearest = options.snapping == Some(Snapping::Any);
        let place = |((point, radius), bearing)| SnapRequest { point, radius, bearing, takes_nearest };
        let places = points.into_iter().zip(radiuses).zip(bearings).map(place).collect();
        let (annotations, leg_ends) = (options.annotations(kind)?, options.leg_ends(count)?);
        Ok(Self { places, annotations, leg_ends, has_chosen_leg_ends: options.waypoints.is_some(), options })
    }

    pub fn annotates(&self, name: &str) -> bool {
        self.annotations.contains(&name)
    }
}

impl Options {
    /// Of an option that is repeated the last counts, but `annotations` add up.
    fn read(kind: Kind, query: &str) -> Result<Self, Refusal> {
        let mut pairs: Vec<(Cow<str>, Cow<str>)> = Vec::new();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            if !kind.takes(&name) {
                return Err(Refusal::invalid(
                    "InvalidQuery",
                    format_args!("this service has no option {:?}", excerpt(&name)),
                ));
            }
            let is_list = |text: &str| name == "annotations" && !["true", "false"].contains(&text);
            match pairs.iter_mut().find(|(known, _)| *known == name) {
                Some((_, old)) if is_list(old) && is_list(&value) => old.to_mut().extend([",", &value]),
                Some((_, old)) => *old = value,
                None => pairs.push((name, value)),
            }
        }
        params::from_pairs(pairs, Blank::Value).map_err(|error| Refusal::invalid("InvalidQuery", error.detail))
    }

    fn check_unsupported(&self, count: usize) -> Result<(), Refusal> {
        let read = |text: &str| ["unrestricted", "curb", "opposite"].iter().position(|&known| known == text);
        let approaches = for_each(("approaches", &self.approaches), count, ("unrestricted, curb or opposite", read))?;
        let is_count = |text: &str| ["true", "false"].contains(&&*text.to_lowercase()) || text.parse::<u32>().is_ok();
        if approaches.iter().any(|&approach| approach > Some(0)) {
            Err(Refusal::options("`approaches` can only be unrestricted; `bearings` can choose the side of a road"))
        } else if self.exclude.as_ref().is_some_and(|classes| !classes.is_empty()) {
            Err(Refusal::options("`exclude` is not supported; leave such roads out by the rules of the map"))
        } else if let Some(text) = self.alternatives.as_deref().filter(|text| !is_count(text)) {
            Err(malformed("alternatives", "true, false or a number", text))
        } else {
            Ok(())
        }
    }

    fn radiuses(&self, count: usize) -> Result<Vec<Option<f64>>, Refusal> {
        let read = |text: &str| match text {
            "unlimited" => Some(f64::INFINITY),
            _ => text.parse().ok().filter(|&metres| metres >= 0.0),
        };
        let radiuses = for_each(("radiuses", &self.radiuses), count, ("metres or unlimited", read))?;
        Ok(radiuses.into_iter().map(|metres| metres.filter(|it: &f64| it.is_finite())).collect())
    }

    fn bearings(&self, count: usize) -> Result<Vec<Option<[f64; 2]>>, Refusal> {
        let read =
            |text: &str| text.split_once(',').and_then(|(it, range)| Some([it.parse().ok()?, range.parse().ok()?]));
        let bearings = for_each(("bearings", &self.bearings), count, ("degrees,range", read))?;
        let is_valid = |[degrees, range]: &[f64; 2]| (0.0..=360.0).contains(degrees) && (0.0..=180.0).contains(range);
        let cause = "`bearings` must have degrees from 0 to 360, and ranges from 0 to 180";
        if bearings.iter().flatten().all(is_valid) { Ok(bearings) } else { Err(Refusal::options(cause)) }
    }

    fn annotations(&self, kind: Kind) -> Result<Vec<&'static str>, Refusal> {
        let known = kind.annotations();
        let named = |name| {
            known
                .iter()
                .copied()
                .find(|&it| it == name)
                .ok_or_else(|| malformed("annotations", &known.join(", "), name))
        };
        match (self.annotations.as_deref(), kind) {
            (None, Kind::Table) => Ok(vec![known[0]]),
            (Some(names), Kind::Table) => names.split(',').map(named).collect(),
            (None | Some("false"), _) => Ok(Vec::new()),
            (Some("true"), _) => Ok(known.into()),
            (Some(names), _) => names.split(',').map(named).collect(),
        }
    }

    fn leg_ends(&self, count: usize) -> Result<Vec<usize>, Refusal> {
        let ends = indices(("waypoints", &self.waypoints), count)?;
        let is_valid = ends.is_sorted_by(|a, b| a < b) && [ends[0], ends[ends.len() - 1]] == [0, count - 1];
        let cause = "`waypoints` must ascend from the first coordinate to the last";
        if is_valid { Ok(ends) } else { Err(Refusal::invalid("InvalidValue", cause)) }
    }
}
