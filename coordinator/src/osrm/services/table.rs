//! `/table`.

use nearway_map::minplus::TimeAndLength;
use nearway_map::{Millis, Snap};
use nearway_protocol::Result;
use nearway_protocol::driver::OverlayWeight;

use super::snap;
use crate::http::Encoder;
use crate::osrm::options::{Fallback, Request, indices};
use crate::osrm::refusal::Refusal;
use crate::osrm::views::{Cells, OK, Table, Waypoint};
use crate::service::validate::MAX_SNAP_METRES;
use crate::service::{MatrixPermit, Service};
use crate::tasks;

/// Encoding this many takes about half a millisecond.
const MAX_INLINE_CELLS: usize = 5000;
/// What a waypoint takes to encode, in cells.
const CELLS_PER_WAYPOINT: usize = 5;
/// Beyond this range a duration could overflow, and be taken for no route.
const FACTORS: std::ops::RangeInclusive<f64> = 1e-6..=1e6;

pub async fn table(service: &Service, request: Request) -> Result<Encoder, Refusal> {
    let (options, count) = (&request.options, request.places.len());
    let ends =
        [indices(("sources", &options.sources), count)?, indices(("destinations", &options.destinations), count)?];
    for (option, value) in [("fallback_speed", options.fallback_speed), ("scale_factor", options.scale_factor)] {
        if value.is_some_and(|value| !FACTORS.contains(&value)) {
            return Err(Refusal::options(format_args!("`{option}` must be above 0, and at most a million")));
        }
    }
    let permit = service.admit_matrix([ends[0].len(), ends[1].len()], None).await?;
    let snaps = snap(service, &request).await?;
    Ok(match request.annotates("distance") {
        true => compute::<TimeAndLength>((service, &permit), request, snaps, ends).await?,
        false => compute::<Millis>((service, &permit), request, snaps, ends).await?,
    })
}

async fn compute<W: OverlayWeight>(
    (service, permit): (&Service, &MatrixPermit<'_>),
    request: Request,
    snaps: Vec<Snap>,
    ends: [Vec<usize>; 2],
) -> Result<Encoder> {
    let [from, to] = ends.each_ref().map(|indices| service.waypoints_at(indices.iter().map(|&index| snaps[index])));
    let weights = Box::pin(permit.matrix::<W>(&from, Some(&to), MAX_SNAP_METRES)).await?;
    let (size, map) = ([from.len(), to.len()], service.shared_map());
    let encode = move || {
        let options = &request.options;
        let point = |index: usize| match options.fallback_coordinate {
            Fallback::Input => request.places[index].point,
            Fallback::Snapped => map.standing_at(snaps[index]).ends[0],
        };
        let weight = |row: usize, column: usize| Some(weights.weights(row as u32)[column]).filter(|&it| it < W::NEVER);
        let beeline = |row: usize, column: usize| point(ends[0][row]).metres_to(point(ends[1][column]));
        let duration = |row, column| {
            let fallback = || options.fallback_speed.map(|speed| beeline(row, column) / speed);
            let seconds = weight(row, column).map(|it| it.time().seconds()).or_else(fallback);
            seconds.map(|seconds| seconds * options.scale_factor.unwrap_or(1.0))
        };
        let distance = |row, column| {
            weight(row, column).map_or_else(|| options.fallback_speed.map(|_| beeline(row, column)), W::metres)
        };
        let all = (0..size[0]).flat_map(|row| (0..size[1]).map(move |column| [row, column]));
        let without_route = all.filter(|&[row, column]| weight(row, column).is_none());
        let [sources, destinations] =
            ends.each_ref().map(|it| Waypoint::all(&map, &request, &snaps, it.iter().copied()));
        Encoder::json().with(&Table {
            code: OK,
            durations: request.annotates("duration").then_some(Cells { size, cell: &duration }),
            distances: request.annotates("distance").then_some(Cells { size, cell: &distance }),
            sources,
            destinations,
            fallback_speed_cells: options
                .fallback_speed
                .map(|_| without_route.map(|it| it.map(|n| n as u32)).collect()),
        })
    };
    let work = size[0] * size[1] + CELLS_PER_WAYPOINT * (size[0] + size[1]);
    if work > MAX_INLINE_CELLS { tasks::decode(encode).await } else { encode() }
}
