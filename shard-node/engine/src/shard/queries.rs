//! A shard's answers to the calls that search. Each is checked here, and then handed to its method.

use nearway_map::Timestamp;
use nearway_protocol::{
    Code, DetourSpec, EntranceResult, EntranceSearch, Fault, Request, Response, RouteSearch, RouteSearchResult, Search,
    SearchResult, TimeVehicles, UnpackGoal, UnpackRoute, UnpackedRoute,
};

use super::Shard;
use super::fork::may_be_short;
use super::job::{SearchJob, SearchScratch, nearest_if_current};
use crate::along;
use crate::search::{Criteria, route};

/// The memory of one caller's searches in one shard. It is allocated at the first.
#[derive(Debug, Default)]
pub struct Scratch(Option<Box<SearchScratch>>);

impl Shard {
    /// Answers a short read if that changes nothing here, so that any number can run at once. It leaves all other
    /// requests, and all errors, to [`Shard::answer`].
    pub fn try_read(&self, now: Timestamp, request: &Request, scratch: &mut Scratch) -> Option<Response> {
        self.check_ready().ok()?;
        match request {
            Request::Search(search @ Search { query, start, seen }) if may_be_short(query) => {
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
                Some(Response::Search(SearchResult { revision: self.revision, ..found }))
            }
            Request::RouteSearch(search @ RouteSearch { departure: None, .. }) => {
                self.check_in_shard(search.start.origin.into_iter().chain(search.end)).ok()?;
                Some(Response::RouteSearch(route::route_search(&self.index, search)))
            }
            Request::ReadClosures(read) => self.closures(read).ok().map(Response::ReadClosures),
            _ => None,
        }
    }

    pub(super) fn search(
        &mut self,
        now: Timestamp,
        search: &Search,
        detour: Option<&DetourSpec>,
    ) -> Result<SearchResult, Fault> {
        let Search { query, start, seen } = search;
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
        Ok(SearchResult { revision: self.revision, ..result })
    }

    fn check_detour(&self, detour: &DetourSpec) -> Result<(), Fault> {
        let (legs, ends) = match detour {
            DetourSpec::Added { ends, .. } => (&[][..], Some(ends)),
            DetourSpec::Offroute { ends: Some(_), .. } if !self.index.graph.is_symmetric() => {
                let cause = "`method`: bne ranks by offroute only on a map without turns, where every road takes the same \
                             time both ways, traffic included; use auto";
                return Err(Code::MethodUnavailable.because(cause).into());
            }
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
        Ok(roads.route_search(
            &mut SearchScratch::of(&mut self.scratch, &self.index).expansion.dijkstra,
            &search.start,
            search.end,
        ))
    }

    pub(super) fn unpack_route(&mut self, request: &UnpackRoute) -> Result<UnpackedRoute, Fault> {
        let end = if let UnpackGoal::End(position) = request.goal { Some(position) } else { None };
        self.check_in_shard(request.start.origin.into_iter().chain(end))?;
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

    pub(super) fn time_vehicles(&mut self, request: &TimeVehicles) -> Result<Vec<RouteSearchResult>, Fault> {
        let starts = request.guide.iter().chain(request.drives.iter().map(|(start, _)| start));
        self.check_in_shard(starts.filter_map(|start| start.origin).chain(request.destination))?;
        self.check_profiles()?;
        let roads = self.forecast.roads(&self.index, &self.times, &request.forecast.departure);
        Ok(roads.time_vehicles(
            &mut SearchScratch::of(&mut self.scratch, &self.index).dijkstras.get(&self.index).0,
            request,
        ))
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
