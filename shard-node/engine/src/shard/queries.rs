//! A shard's answers to the calls that search. Each is checked here, and then handed to its method.

use nearway_map::{Millis, Timestamp};
use nearway_protocol::{
    DetourSpec, EntranceResult, EntranceSearch, Fault, MatrixPart, MatrixSearch, Request, Response, RouteSearch,
    RouteSearchResult, Search, SearchResult, TimeDestinations, TimeVehicles, TimedDestinations, TimedDrive, UnpackGoal,
    UnpackRoute, UnpackedRoute,
};

use super::Shard;
use super::fork::may_be_short;
use super::job::{SearchJob, SearchScratch, nearest_if_current};
use crate::along;
use crate::index::Indexed;
use crate::search::{Criteria, matrix, route};

/// The memory of one caller's searches in one shard. It is allocated at the first.
#[derive(Debug, Default)]
pub struct Scratch(Option<Box<SearchScratch>>);

impl Shard {
    /// Answers a short read if that changes nothing here, so that any number can run at once. It leaves all other
    /// requests, and all errors, to [`Shard::answer`].
    pub fn try_read(&self, now: Timestamp, request: &Request, scratch: &mut Scratch) -> Option<Response> {
        self.check_ready().ok()?;
        match request {
            Request::Search(search @ Search { query, start, seen, .. }) if may_be_short(query) => {
                self.check_in_shard(start.origin.into_iter()).ok()?;
                start.origin.and(query.snap).map_or(Ok(()), |snap| self.check_open(snap)).ok()?;
                let criteria = Criteria::new(query, self.catalog.check(query.collection).ok()?, now);
                let fleet = self.fleets.get(&query.collection.id)?;
                fleet.moved_out.unseen(seen).ok().filter(Vec::is_empty)?;
                let found = nearest_if_current(
                    &self.index,
                    fleet,
                    SearchScratch::of(&mut scratch.0, &self.index),
                    search,
                    criteria,
                )?;
                Some(Response::Search(self.with_versions(search, found)))
            }
            Request::RouteSearch(search @ RouteSearch { departure: None, .. }) => {
                self.check_in_shard(search.start.origin.into_iter().chain(search.end)).ok()?;
                Some(Response::RouteSearch(route::route_search(&self.index, search)))
            }
            Request::TimeMatrix(search) if !self.is_long(request) => {
                self.matrix_part(search).ok().map(Response::TimeMatrix)
            }
            Request::UnpackRoute(unpack @ UnpackRoute { departure: None, .. }) => {
                self.check_ends(unpack).ok()?;
                route::unpack_route(&self.index, unpack).map(Response::UnpackRoute)
            }
            Request::ReadClosures(read) => self.closures(read).ok().map(Response::ReadClosures),
            Request::ReadTimes(read) => self.times_of(read).ok().map(Response::ReadTimes),
            _ => None,
        }
    }

    pub(super) fn search(
        &mut self,
        now: Timestamp,
        search: &Search,
        detour: Option<&DetourSpec>,
    ) -> Result<SearchResult, Fault> {
        let Search { query, start, seen, .. } = search;
        self.check_in_shard(start.origin.into_iter())?;
        detour.map_or(Ok(()), |detour| self.check_detour(detour))?;
        query.forecast.as_ref().map_or(Ok(()), |_| self.check_profiles())?;
        let collection = self.catalog.check(query.collection)?;
        start.origin.and(query.snap).map_or(Ok(()), |snap| self.check_open(snap))?;
        let (index, fleet) = (&*self.index, self.fleets.entry(collection.id).or_default());
        let mut restored = Vec::new();
        for object in fleet.moved_out.unseen(seen)? {
            if fleet.objects().get(&object.id).is_none() {
                restored.push(object.id.clone());
                fleet.put(object);
            }
        }
        let criteria = Criteria::new(query, collection, now);
        let job = SearchJob { index, fleet, scratch: SearchScratch::of(&mut self.scratch, index), search, criteria };
        let result = match (detour, query.forecast.as_deref()) {
            (Some(detour), _) => job.along(detour),
            (None, Some(it)) => {
                job.at_departure(self.forecast.roads(index, &self.times, &it.departure), it, collection.kind)
            }
            (None, None) => job.nearest(),
        };
        restored.iter().for_each(|id| _ = fleet.remove(id));
        Ok(self.with_versions(search, result))
    }

    fn with_versions(&self, Search { query, seen, at_borders, .. }: &Search, mut result: SearchResult) -> SearchResult {
        (result.revision, result.border_changes) = (self.revision, Millis::borders(&self.index).version);
        if !at_borders.is_empty() {
            let latest = self.fleets.get(&query.collection.id).into_iter().flat_map(|fleet| fleet.moved_out.latest());
            result.moved_out.extend(latest.filter(|(to, _)| seen.iter().all(|(shard, _)| shard != to)));
            result.crossings = Vec::new();
        }
        result
    }

    pub(super) fn matrix_part<W: Indexed, const WITH_LENGTHS: bool>(
        &self,
        search: &MatrixSearch<WITH_LENGTHS>,
    ) -> Result<Box<MatrixPart<W>>, Fault> {
        self.check_in_shard(search.sources.iter().chain(&search.destinations).copied())?;
        Ok(matrix::matrix_part(&self.index, self.revision.0, search))
    }

    fn check_detour(&self, detour: &DetourSpec) -> Result<(), Fault> {
        let (legs, ends) = match detour {
            DetourSpec::Added { ends, .. } => (&[][..], Some(ends)),
            DetourSpec::Offroute { legs, ends } => (&legs[..], ends.as_ref()),
        };
        let origins = ends.iter().flat_map(|ends| [ends.near.origin, ends.far.origin]).flatten();
        self.check_in_shard(legs.iter().copied().map(along::end_of).chain(origins))
    }

    pub(super) fn route_search(&mut self, search: &RouteSearch) -> Result<RouteSearchResult, Fault> {
        self.check_in_shard(search.start.origin.into_iter().chain(search.end))?;
        let Some(departure) = &search.departure else { return Ok(route::route_search(&self.index, search)) };
        self.check_profiles()?;
        let roads = self.forecast.roads(&self.index, &self.times, departure);
        let slowdown = search.start.origin.map(|_| roads.slowdown());
        Ok(RouteSearchResult { slowdown, ..route::route_search(roads.least_index(), search) })
    }

    fn check_ends(&self, request: &UnpackRoute) -> Result<(), Fault> {
        let end = if let UnpackGoal::End(position) = request.goal { Some(position) } else { None };
        self.check_in_shard(request.start.origin.into_iter().chain(end))
    }

    pub(super) fn unpack_route(&mut self, request: &UnpackRoute) -> Result<UnpackedRoute, Fault> {
        self.check_ends(request)?;
        let Some(departure) = &request.departure else {
            return route::unpack_route(&self.index, request).ok_or(Fault::SearchTooOld);
        };
        self.check_profiles()?;
        let roads = self.forecast.roads(&self.index, &self.times, departure);
        roads
            .unpack_route(
                &mut SearchScratch::of(&mut self.scratch, &self.index).expansion.dijkstra,
                &request.start,
                request.goal,
            )
            .ok_or(Fault::SearchTooOld)
    }

    pub(super) fn time_vehicles(&mut self, request: &TimeVehicles) -> Result<Vec<TimedDrive>, Fault> {
        let starts = request.guide.iter().chain(request.drives.iter().map(|(start, _)| start));
        self.check_in_shard(starts.filter_map(|start| start.origin).chain(request.destination))?;
        self.check_profiles()?;
        let roads = self.forecast.roads(&self.index, &self.times, &request.forecast.departure);
        let scratch = SearchScratch::of(&mut self.scratch, &self.index);
        Ok(roads.time_vehicles((&mut scratch.expansion.dijkstra, &mut scratch.timed), request))
    }

    pub(super) fn time_destinations(&mut self, request: &TimeDestinations) -> Result<TimedDestinations, Fault> {
        self.check_in_shard(request.start.origin.into_iter().chain(request.destinations.iter().copied()))?;
        self.check_profiles()?;
        let roads = self.forecast.roads(&self.index, &self.times, &request.departure);
        Ok(roads.time_destinations(&mut SearchScratch::of(&mut self.scratch, &self.index).timed, request))
    }

    pub(super) fn entrance_search(&mut self, search: &EntranceSearch) -> Result<EntranceResult, Fault> {
        let ends = search.legs.iter().map(|&(_, leg)| along::end_of(leg));
        self.check_in_shard(ends.chain(search.origin).chain(search.start.origin))?;
        Ok(along::entrance_search(
            &self.index,
            &mut SearchScratch::of(&mut self.scratch, &self.index).expansion.dijkstra,
            search,
        ))
    }
}
