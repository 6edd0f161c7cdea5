//! `/route` and `/trip`.

use nearway_map::{Map, Piece, Snap};
use nearway_protocol::{Code, Result};

use super::snap;
use crate::http::Encoder;
use crate::osrm::options::{Destination, Request, Source, Straight};
use crate::osrm::refusal::Refusal;
use crate::osrm::views::{LegDrive, OK, Route, Routes, Trips, Waypoint};
use crate::service::{Service, TourShape};

pub async fn route(service: &Service, request: Request) -> Result<Encoder, Refusal> {
    let (snaps, leg_ends) = (snap(service, &request).await?, request.leg_ends.clone());
    let goes_straight = request.options.continue_straight != Some(Straight::False);
    let reply = drive(service, request, (snaps.clone(), leg_ends, goes_straight), move |map, request, route| {
        let waypoints = Waypoint::all(map, request, &snaps, 0..snaps.len());
        Encoder::json().with(&Routes { code: OK, routes: [route], waypoints })
    });
    reply.await.map_err(|error| no_way(error, "NoRoute", "no route leads from each coordinate to the next"))
}

pub async fn trip(service: &Service, request: Request) -> Result<Encoder, Refusal> {
    let (options, snaps) = (&request.options, snap(service, &request).await?);
    let shape = TourShape {
        is_round: options.roundtrip != Some(false),
        starts_at_first: options.source == Source::First,
        ends_at_last: options.destination == Destination::Last,
    };
    let order = service.best_order(&snaps, shape).await?;
    let visited: Vec<Snap> =
        order.iter().chain(order.first().filter(|_| shape.is_round)).map(|&it| snaps[it]).collect();
    let leg_ends = (0..visited.len()).collect();
    let reply = drive(service, request, (visited, leg_ends, false), move |map, request, route| {
        let mut waypoints = Waypoint::all(map, request, &snaps, 0..snaps.len());
        for (place, &index) in order.iter().enumerate() {
            let waypoint = waypoints.as_mut().map(|all| &mut all[index]);
            waypoint.into_iter().for_each(|it| (it.trips_index, it.waypoint_index) = (Some(0), Some(place)));
        }
        Encoder::json().with(&Trips { code: OK, trips: [route], waypoints })
    });
    reply.await.map_err(|error| no_way(error, "NoTrips", "no trip reaches all coordinates"))
}

fn no_way(error: nearway_protocol::Error, code: &'static str, message: &str) -> Refusal {
    if error.code == Code::NoRoute { Refusal::no_way(code, message) } else { error.into() }
}

/// Finds the route through some snaps, with a leg between each two of `leg_ends`, and has `reply` encode it.
async fn drive(
    service: &Service,
    request: Request,
    (snaps, leg_ends, goes_straight): (Vec<Snap>, Vec<usize>, bool),
    reply: impl FnOnce(&Map, &Request, Route<'_>) -> Result<Encoder> + Send + 'static,
) -> Result<Encoder> {
    let routes = service.route_between(&snaps, goes_straight).await?;
    let is_timed = request.options.steps || !request.annotations.is_empty();
    let (etas, legs): (Vec<_>, Vec<_>) = routes.into_iter().map(|route| (route.eta.seconds(), route.legs)).unzip();
    let waypoints = snaps.len();
    let view = move |map: &Map, parts: Vec<Vec<Piece>>| {
        let leg = |ends: &[usize]| {
            let mut pieces = Vec::new();
            parts[ends[0]..ends[1]].iter().for_each(|part| map.append_pieces(&mut pieces, part));
            let seconds = (!is_timed || pieces.is_empty()).then(|| etas[ends[0]..ends[1]].iter().sum());
            pieces.extend(pieces.is_empty().then(|| map.standing_at(snaps[ends[0]])));
            LegDrive { pieces, seconds }
        };
        reply(map, &request, Route::new(map, &request, &Vec::from_iter(leg_ends.windows(2).map(leg))))
    };
    service.describe((legs, waypoints), is_timed, view).await
}
