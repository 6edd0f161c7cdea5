//! The five services: each turns a request into calls of the service, and their results into a reply.

mod matching;
mod routes;
mod table;

use nearway_map::Snap;
use nearway_protocol::Code;

pub use self::matching::matching;
pub use self::routes::{route, trip};
pub use self::table::table;
use super::options::Request;
use super::refusal::Refusal;
use super::views::{Nearest, NearestWaypoints, OK, Waypoint};
use crate::http::Encoder;
use crate::service::Service;
use crate::service::validate::MAX_ITEMS;

async fn snap(service: &Service, request: &Request) -> Result<Vec<Snap>, Refusal> {
    service.snap_all(&request.places).await?.map_err(Refusal::no_segment)
}

pub async fn nearest(service: &Service, request: Request) -> Result<Encoder, Refusal> {
    let number = request.options.number.unwrap_or(1);
    if number < 1 {
        return Err(Refusal::options("`number` must be at least 1"));
    } else if number as usize > MAX_ITEMS / request.places.len() {
        return Err(Code::TooLarge
            .because(format!("`number` times the coordinates may be at most {MAX_ITEMS}"))
            .into());
    }
    let (map, found) = (service.map(), service.nearest_segments(&request.places, number as usize).await?);
    let found = found.map_err(Refusal::no_segment)?;
    let mut lists = Vec::new();
    for (place, snaps) in request.places.iter().zip(found) {
        let nodes = |snap| Some(map.node_pair(map.standing_at(snap).of).into());
        let waypoint = |snap| Waypoint { nodes: nodes(snap), ..Waypoint::new(map, &request, place.point, snap) };
        let mut list: Vec<_> = snaps.into_iter().map(waypoint).collect();
        // The search measures on a plane around the point, which may order two far segments otherwise.
        list.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        lists.push(list);
    }
    let waypoints =
        if lists.len() == 1 { NearestWaypoints::One(lists.remove(0)) } else { NearestWaypoints::Several(lists) };
    Ok(Encoder::json()
        .with(&Nearest { code: OK, waypoints: (!request.options.skip_waypoints).then_some(waypoints) })?)
}
