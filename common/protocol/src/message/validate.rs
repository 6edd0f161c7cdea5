//! Checks the numbers in a message from another process against the map, since actors index by them.

use std::sync::Arc;

use nearway_map::{DirectoryId, Leg, Map, Position};

use super::{
    Crossing, DetourSpec, MAX_MATRIX_SIDE, MAX_TIMED_SEGMENTS, MonitorResult, NextChange, Object, ObjectEdit,
    ObjectRecord, Query, Request, Response, RouteEnds, Search, SearchStart, SharedHit, SnappedLocation, UnpackGoal,
};

/// Far above what a request may ask for, and far below what would hurt.
const MAX_RESULTS: usize = 1 << 20;

/// Tells whether a message is safe to hand to an actor that serves this map.
#[derive(Clone)]
pub struct Validator(pub Arc<Map>);

impl Validator {
    pub fn accepts_request(&self, request: &Request) -> bool {
        request.fits(&self.0)
    }

    pub fn accepts_response(&self, response: &Response) -> bool {
        response.fits(&self.0)
    }
}

impl Request {
    fn fits(&self, map: &Map) -> bool {
        let place = |position: Option<Position>| position.is_none_or(|position| map.has(position));
        let start = |start: &SearchStart| place(start.origin);
        let segment = |segment: u32| (segment as usize) < map.waypoints().len();
        let search = |search: &Search| {
            let Query { k, snap, .. } = search.query;
            start(&search.start) && is_count(k) && snap.is_none_or(|snap| segment(snap.segment))
        };
        let places = |all: &[Position]| all.len() <= MAX_MATRIX_SIDE && all.iter().all(|&position| map.has(position));
        match self {
            Self::TimeMatrix(it) => places(&it.sources) && places(&it.destinations),
            Self::LengthMatrix(it) => places(&it.sources) && places(&it.destinations),
            Self::TimeDestinations(it) => start(&it.start) && places(&it.destinations),
            Self::WriteObjects(write) => write.rows.iter().all(|row| edit(map, row)),
            Self::ListQueue(list) => list.limit <= MAX_RESULTS,
            Self::ListObjects(list) => list.limit <= MAX_RESULTS,
            Self::ObjectUpdate(update) => {
                update.directory.index() < DirectoryId::COUNT
                    && update.changes.puts.iter().all(|(_, put)| object(map, put))
            }
            Self::Search(it) => search(it),
            Self::DetourSearch(it) => {
                let ends = |ends: &RouteEnds| start(&ends.near) && start(&ends.far);
                search(&it.search)
                    && match &*it.spec {
                        DetourSpec::Added { ends: both, .. } => ends(both),
                        DetourSpec::Offroute { legs, ends: both } => {
                            legs.iter().all(|it| leg(map, it)) && both.iter().all(ends)
                        }
                    }
            }
            Self::EntranceSearch(it) => {
                start(&it.start) && place(it.origin) && it.legs.iter().all(|(_, it)| leg(map, it))
            }
            Self::TimeVehicles(it) => {
                place(it.destination) && it.guide.iter().chain(it.drives.iter().map(|(it, _)| it)).all(start)
            }
            Self::ProfileUpdate(it) => {
                it.scheme.is_valid()
                    && it.profiles.iter().all(|(of, profile)| map.drives(*of) && profile.fits(it.scheme))
            }
            Self::BeginProfiles(it) => it.scheme.is_valid(),
            Self::AddProfiles(_) | Self::EndProfiles(_) | Self::GetRevision(_) => true,
            Self::WeightUpdate(it) => it.rows.iter().all(|&(of, _)| map.drives(of)),
            Self::LearnedUpdate(it) => it.roads.iter().all(|&(side, _)| map.drives_side(side)),
            Self::ReportHops(it) => it.hops.iter().all(|(_, hop)| hop.fits(map)),
            Self::AddHistory(it) => it.evidence.fits(map),
            Self::ForgetLearned(_) | Self::ReadLearned(_) | Self::ReadFactors(_) => true,
            Self::MonitorUpdate(it) => {
                it.monitors.iter().all(|it| is_count(it.query.k) && place(it.origin) && place(it.destination))
            }
            Self::ClosureUpdate(it) => {
                it.inherited.iter().flat_map(|it| &it.definitions).all(|it| is_count(it.1.query.k))
            }
            Self::SyncMonitors(sync) => {
                let mut monitors = sync.monitors.iter().filter_map(|(_, it)| it.as_ref());
                monitors.all(|it| it.start.origin.is_none() && is_count(it.query.k))
            }
            Self::PutMonitor(it) => is_count(it.query.k),
            Self::DeleteMonitor(_)
            | Self::PruneMonitors(_)
            | Self::LocateMonitors(_)
            | Self::ReadMonitors(_)
            | Self::ReadEvents(_) => true,
            Self::ReadRows(read) => read.limit <= MAX_RESULTS,
            Self::ReadClosures(it) => segment(it.segment),
            Self::ReadTimes(it) => {
                it.segments.len() <= MAX_TIMED_SEGMENTS && it.segments.iter().all(|&of| map.drives(of))
            }
            Self::PutTraffic(_) | Self::ClearTraffic(_) | Self::CountLostRows(_) => true,
            Self::RouteSearch(it) => start(&it.start) && place(it.end),
            Self::UnpackRoute(it) => start(&it.start) && !matches!(it.goal, UnpackGoal::End(end) if !map.has(end)),
            Self::ReadCatalog(_) | Self::ConfigureCollection(_) | Self::DropCollection(_) => true,
            Self::ReserveClaims(_) | Self::ReadClaims(_) | Self::AmendClaim(_) => true,
            Self::ClaimUpdate(_) | Self::ReadObject(_) | Self::DeleteObject(_) | Self::CountObjects(_) => true,
            Self::ListClaims(_) | Self::IndexCurrentPositions(_) | Self::FindMissingProps(_) => true,
            Self::PutZones(_) | Self::ListZones(_) | Self::FindMissingZones(_) | Self::ReadZoneEvents(_) => true,
            Self::ReadSlots(_) | Self::FreezeCollection(_) | Self::ExportLog(_) => true,
            Self::Resync(_) | Self::Ping(_) | Self::CheckReady(_) => true,
        }
    }
}

impl Response {
    fn fits(&self, map: &Map) -> bool {
        let crossings = |all: &[Crossing]| all.iter().all(|crossing| crossing.shard.index() < map.shard_count());
        match self {
            Self::WriteObjects(written) => written.object.as_deref().is_none_or(|it| record(map, it)),
            Self::TimeMatrix(part) => part.borders.iter().all(|matrix| matrix.fits(map.shard_count())),
            Self::LengthMatrix(part) => part.borders.iter().all(|matrix| matrix.fits(map.shard_count())),
            Self::TimeDestinations(reached) => crossings(&reached.crossings),
            Self::ReadObject(it) => record(map, it),
            Self::ListObjects(all) | Self::ListQueue(all) => all.iter().all(|it| record(map, it)),
            Self::Search(found) | Self::DetourSearch(found) => {
                crossings(&found.crossings) && found.hits.iter().all(|hit| object(map, &hit.object))
            }
            Self::TimeVehicles(all) => all.iter().all(|reached| crossings(&reached.crossings)),
            Self::ReadRows(all) => all.iter().all(|&(of, _)| map.drives(of)),
            Self::ReportHops(_) | Self::AddHistory(_) | Self::ForgetLearned(_) | Self::LearnedUpdate(_) => true,
            Self::ReadLearned(_) | Self::ReadFactors(_) => true,
            Self::EntranceSearch(it) => crossings(&it.crossings),
            Self::BeginProfiles(_) | Self::AddProfiles(_) | Self::EndProfiles(_) => true,
            Self::ProfileUpdate(_) | Self::MonitorUpdate(_) | Self::ClosureUpdate(_) | Self::GetRevision(_) => true,
            Self::ReadMonitors(all) => all.iter().all(|it| monitor_result(map, it)),
            Self::ReadEvents(events) => events.monitor_results.iter().all(|it| monitor_result(map, it)),
            Self::SyncMonitors(it) => it.results.iter().all(|(_, it)| crossings(&it.crossings) && hits(map, &it.hits)),
            Self::PutMonitor(_) | Self::DeleteMonitor(_) | Self::PruneMonitors(_) | Self::LocateMonitors(_) => true,
            Self::RouteSearch(reached) => crossings(&reached.crossings),
            Self::UnpackRoute(it) => it.legs.iter().all(|it| leg(map, it)),
            Self::ReadCatalog(_) | Self::ConfigureCollection(_) | Self::DropCollection(_) => true,
            Self::ReserveClaims(_) | Self::ReadClaims(_) | Self::AmendClaim(_) => true,
            Self::ClaimUpdate(_) | Self::DeleteObject(_) | Self::CountObjects(_) | Self::ObjectUpdate(_) => true,
            Self::PutTraffic(_) | Self::ClearTraffic(_) | Self::WeightUpdate(_) => true,
            Self::ReadClosures(_) | Self::ReadTimes(_) | Self::CountLostRows(_) => true,
            Self::ListClaims(_) | Self::IndexCurrentPositions(_) | Self::FindMissingProps(_) => true,
            Self::PutZones(_) | Self::ListZones(_) | Self::FindMissingZones(_) | Self::ReadZoneEvents(_) => true,
            Self::ReadSlots(_) | Self::FreezeCollection(_) | Self::ExportLog(_) => true,
            Self::Resync(_) | Self::Ping(_) | Self::CheckReady(_) => true,
        }
    }
}

fn is_count(k: usize) -> bool {
    (1..=MAX_RESULTS).contains(&k)
}

fn hits(map: &Map, all: &[SharedHit]) -> bool {
    all.iter().all(|hit| object(map, &hit.object))
}

fn monitor_result(map: &Map, monitor_result: &MonitorResult) -> bool {
    let mut routes = monitor_result.trip_route.iter().map(|trip_route| &trip_route.route);
    monitor_result.results.iter().all(|all| hits(map, all))
        && monitor_result.route_origin.is_none_or(|(origin, _)| map.has(origin))
        && routes.all(|route| map.has(route.origin) && route.legs.iter().all(|it| leg(map, it)))
}

fn location(map: &Map, location: &SnappedLocation) -> bool {
    location.position.is_none_or(|position| map.has(position))
}

fn edit(map: &Map, edit: &ObjectEdit) -> bool {
    edit.place.iter().all(|place| location(map, place))
        && !matches!(&edit.next, Some(NextChange::Set(next)) if !location(map, &next.place))
}

fn record(map: &Map, record: &ObjectRecord) -> bool {
    location(map, &record.place) && record.next.iter().all(|next| location(map, &next.place))
}

fn object(map: &Map, object: &Object) -> bool {
    map.has(object.position) && map.has(object.current_position())
}

fn leg(map: &Map, leg: &Leg) -> bool {
    [leg.from, leg.to].iter().all(|&point| map.has(Position::Road(point, None)))
        && map.waypoint(leg.from.waypoint).road == map.waypoint(leg.to.waypoint).road
}
