//! `/match`. The service matches the whole trace; this cuts its parts into OSRM's matchings and legs.

use nearway_map::matching::{Fix, MatchedTrace};
use nearway_map::{Map, Piece, Position, Snap, Timestamp};

use crate::http::Encoder;
use crate::osrm::options::{Gaps, Request, for_each};
use crate::osrm::refusal::Refusal;
use crate::osrm::views::{LegDrive, Matches, OK, Route, Tracepoint, Waypoint};
use crate::service::Service;

/// A gap ends a matching if it is longer than this, and than so many times the trace's usual interval.
const LONG_GAP_SECONDS: i64 = 60;
const LONG_GAP_INTERVALS: i64 = 10;
/// OSRM's radius is a standard error, and our accuracy holds two fixes in three.
const ACCURACY_PER_RADIUS: f64 = 1.5;
/// A leg that ends this near to a node ends at it.
const NEGLIGIBLE_METRES: f64 = 0.05;

/// A fix that is on a road.
#[derive(Clone, Copy)]
struct Matched {
    index: usize,
    snap: Snap,
    part: usize,
    /// From the start of its part.
    metres: f64,
}

pub async fn matching(service: &Service, request: Request) -> Result<Encoder, Refusal> {
    let read = |text: &str| text.parse::<u32>().ok().map(i64::from);
    let seconds = for_each(("timestamps", &request.options.timestamps), request.places.len(), ("Unix seconds", read))?;
    if !seconds.iter().flatten().is_sorted() {
        return Err(Refusal::invalid("InvalidValue", "`timestamps` must not decrease"));
    }
    let fixes = request.places.iter().zip(&seconds).map(|(place, seconds)| Fix {
        point: place.point,
        time: seconds.map(|seconds| Timestamp(1000 * seconds)),
        heading: place.bearing.filter(|[_, range]| *range < 180.0).map(|[degrees, _]| degrees as f32),
        accuracy: place.radius.map(|metres| (ACCURACY_PER_RADIUS * metres) as f32),
    });
    let fixes: Vec<Fix> = fixes.collect();
    let trace = service.match_trace(|_| Ok(fixes), |_, _, trace| Ok(trace)).await?;
    let matchings = matchings(service.map(), &trace, &seconds, request.options.gaps);
    if matchings.is_empty() {
        return Err(Refusal::no_way("NoMatch", "no two fixes fit a drive on the roads"));
    }
    let matched: Vec<usize> = matchings.iter().flatten().map(|fix| fix.index).collect();
    let mut chosen = request.leg_ends.iter().filter(|_| request.has_chosen_leg_ends);
    if let Some(index) = chosen.find(|index| matched.binary_search(index).is_err()) {
        return Err(Refusal::no_way(
            "NoMatch",
            format_args!("`waypoints` names coordinate {index}, which fits no drive"),
        ));
    }
    let (confidences, legs): (Vec<_>, Vec<_>) =
        trace.parts.into_iter().map(|part| (part.confidence, part.legs)).unzip();
    let view = move |map: &Map, parts| Encoder::json().with(&reply(map, &request, &matchings, parts, &confidences));
    Ok(service.describe((legs, matched.len()), true, view).await?)
}

/// The runs of at least two fixes that lie in one part, with no long gap between them.
fn matchings(map: &Map, trace: &MatchedTrace, seconds: &[Option<i64>], gaps: Gaps) -> Vec<Vec<Matched>> {
    let gap = |from: usize, to: usize| Some(seconds[to]? - seconds[from]?);
    let mut intervals: Vec<i64> = (1..seconds.len()).filter_map(|index| gap(index - 1, index)).collect();
    intervals.sort_unstable();
    let usual = intervals.get(intervals.len().saturating_sub(1) / 2).unwrap_or(&0);
    let longest = if gaps == Gaps::Split { LONG_GAP_SECONDS.max(LONG_GAP_INTERVALS * usual) } else { i64::MAX };
    let matched = |(index, (place, &(part, metres))): (usize, (&Option<Position>, &(usize, f64)))| {
        Some(Matched { index, snap: map.snap_at((*place)?)?, part, metres })
    };
    let all: Vec<Matched> = trace.places.iter().zip(&trace.progress).enumerate().filter_map(matched).collect();
    let runs = all.chunk_by(|a, b| a.part == b.part && gap(a.index, b.index) <= Some(longest));
    runs.filter(|run| run.len() > 1).map(<[_]>::to_vec).collect()
}

/// Hands out the pieces of a part, in order.
struct Cutter {
    /// The next is the last.
    rest: Vec<Piece>,
    passed: f64,
}

impl Cutter {
    fn up_to(&mut self, metres: f64) -> Vec<Piece> {
        let mut pieces = Vec::new();
        while let Some(mut piece) = self.rest.pop_if(|_| self.passed < metres - NEGLIGIBLE_METRES) {
            if self.passed + piece.metres > metres + NEGLIGIBLE_METRES {
                let [first, second] = piece.split(metres - self.passed);
                self.rest.push(second);
                piece = first;
            }
            self.passed += piece.metres;
            pieces.push(piece);
        }
        pieces
    }
}

fn reply<'a>(
    map: &'a Map,
    request: &Request,
    matchings: &[Vec<Matched>],
    parts: Vec<Vec<Piece>>,
    confidences: &[f64],
) -> Matches<'a> {
    let cutter = |pieces: Vec<Piece>| Cutter { rest: pieces.into_iter().rev().collect(), passed: 0.0 };
    let mut parts: Vec<Cutter> = parts.into_iter().map(cutter).collect();
    let (mut routes, mut tracepoints) = (Vec::new(), Vec::from_iter(request.places.iter().map(|_| None)));
    for (matchings_index, fixes) in matchings.iter().enumerate() {
        let (part, mut legs) = (&mut parts[fixes[0].part], Vec::new());
        part.up_to(fixes[0].metres);
        for (place, &Matched { index, snap, metres, .. }) in fixes.iter().enumerate() {
            let is_waypoint = place == 0 || place + 1 == fixes.len() || request.leg_ends.binary_search(&index).is_ok();
            if is_waypoint && place > 0 {
                let mut pieces = part.up_to(metres);
                pieces.extend(pieces.is_empty().then(|| map.standing_at(snap)));
                legs.push(LegDrive { pieces, seconds: None });
            }
            let Waypoint { location, name, distance, hint, .. } =
                Waypoint::new(map, request, request.places[index].point, snap);
            let (waypoint_index, alternatives_count) = (is_waypoint.then_some(legs.len()), 0);
            tracepoints[index] = Some(Tracepoint {
                location,
                name,
                distance,
                matchings_index,
                waypoint_index,
                alternatives_count,
                hint,
            });
        }
        routes.push(Route { confidence: Some(confidences[fixes[0].part]), ..Route::new(map, request, &legs) });
    }
    Matches { code: OK, matchings: routes, tracepoints: (!request.options.skip_waypoints).then_some(tracepoints) }
}
