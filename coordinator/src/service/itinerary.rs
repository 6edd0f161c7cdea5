//! Drives through points that are snapped first: in a given order or in the best, and then piece by piece.

use std::sync::Arc;

use futures_util::future::try_join_all;
use nearway_map::{DirectedSegment, Leg, Map, Millis, Piece, Position, RoadPoint, Route, Snap, SnapRequest};
use nearway_protocol::{Address, Fault, MAX_TIMED_SEGMENTS, ReadTimes, Result};
use nearway_runtime::bus::BusShards;
use nearway_runtime::schedule::{Background, TimeSlice};

use super::admission::MAX_SEARCHES_IN_FLIGHT;
use super::locate::Closures;
use super::state::Service;
use super::tour::{self, TourShape};
use super::validate::MAX_SNAP_METRES;
use super::waypoints::Waypoint;
use crate::tasks;

/// Describing this many takes about half a millisecond.
const MAX_INLINE_SEGMENTS: usize = 1000;
/// What a waypoint, with its leg, takes to describe.
const SEGMENTS_PER_WAYPOINT: usize = 10;
/// More than any route without turning round takes.
const TURNING_ROUND: u64 = 1 << 44;

impl Service {
    /// The open road of each request, or the index of the first that allows none. Unless all lie in one small part of
    /// the map, they leave those parts where they may.
    pub async fn snap_all(&self, requests: &[SnapRequest]) -> Result<Result<Vec<Snap>, usize>> {
        self.check_coordinates()?;
        let (_permit, map, mut slice) = (self.admit_search()?, &*self.map, TimeSlice::begin());
        if !map.knows_small_parts() {
            let map = self.shared_map();
            tasks::run(Background::Searches, move || Ok(map.small_part_of(0))).await?;
        }
        let (mut snaps, mut closures) = (Vec::new(), Closures::default());
        for request in requests {
            slice.yield_if_spent().await;
            let Some(snap) = map.snap_within(request, |_| false) else { return Ok(Err(snaps.len())) };
            snaps.push(snap);
        }
        for some in snaps.chunks(MAX_SEARCHES_IN_FLIGHT) {
            slice.yield_if_spent().await;
            closures.read(self, some.iter().copied(), None).await?;
        }
        let are_apart = snaps.windows(2).any(|it| map.small_part_of(it[0].segment) != map.small_part_of(it[1].segment));
        for (index, (snap, request)) in snaps.iter_mut().zip(requests).enumerate() {
            let mut may_leave = are_apart && !request.takes_nearest;
            loop {
                let is_unfit =
                    |of: DirectedSegment| closures.has(of) || may_leave && map.small_part_of(of.segment()).is_some();
                if snap.is_open(map, is_unfit) {
                    break;
                }
                slice.yield_if_spent().await;
                match map.snap_within(request, is_unfit) {
                    Some(other) => *snap = other,
                    None if may_leave => may_leave = false,
                    None => return Ok(Err(index)),
                }
                closures.read(self, [*snap], None).await?;
            }
        }
        Ok(Ok(snaps))
    }

    /// The segments nearest to each request's point, closed or not, or the index of the first that allows none.
    pub async fn nearest_segments(
        &self,
        requests: &[SnapRequest],
        count: usize,
    ) -> Result<Result<Vec<Vec<Snap>>, usize>> {
        self.check_coordinates()?;
        let (_permit, mut all, mut slice) = (self.admit_search()?, Vec::new(), TimeSlice::begin());
        for request in requests {
            slice.yield_if_spent().await;
            match self.map.nearest_segments(request, count, |_| false) {
                none if none.is_empty() => return Ok(Err(all.len())),
                found => all.push(found),
            }
        }
        Ok(Ok(all))
    }

    pub fn waypoints_at(&self, snaps: impl IntoIterator<Item = Snap>) -> Vec<Waypoint> {
        snaps.into_iter().map(|snap| Waypoint::Position(self.map.position_of(snap))).collect()
    }

    /// The fastest route from each to the next. With `goes_straight` it leaves each in the direction in which it has
    /// come, wherever there is such a way.
    pub async fn route_between(&self, snaps: &[Snap], goes_straight: bool) -> Result<Vec<Route>> {
        let waypoints = match goes_straight && snaps.len() > 2 {
            true => self.with_directions(snaps).await?,
            false => self.waypoints_at(snaps.iter().copied()),
        };
        self.route_through(&waypoints, MAX_SNAP_METRES, None).await
    }

    /// Chooses the side of each waypoint in mid-road, so that the whole trip takes least.
    async fn with_directions(&self, snaps: &[Snap]) -> Result<Vec<Waypoint>> {
        let (_permit, shards, mut slice) = (self.admit_search()?, BusShards(&*self.bus), TimeSlice::begin());
        let choices = |(index, &snap): (usize, &Snap)| {
            let (free, road) = (self.map.position_of(snap), self.map.road(self.map.waypoint(snap.segment).road));
            let sides =
                road.sides(None).map(|side| Position::Road(RoadPoint::along(snap.segment, snap.fraction), Some(side)));
            let has_choice = matches!(free, Position::Road(_, None)) && road.sides(None).count() == 2;
            match has_choice && (1..snaps.len() - 1).contains(&index) {
                true => (sides.chain([free]).collect(), vec![0, 0, TURNING_ROUND]),
                false => (vec![free], vec![0]),
            }
        };
        let (positions, charges): (Vec<Vec<Position>>, Vec<Vec<u64>>) = snaps.iter().enumerate().map(choices).unzip();
        // For each choice at each waypoint: the least cost up to there, and the choice before it.
        let mut best = vec![vec![(0, 0)]];
        for (pair, charges) in positions.windows(2).zip(&charges[1..]) {
            slice.yield_if_spent().await;
            let times = self.driver(&shards).matrix::<Millis>(&pair[0], &pair[1]).await?;
            let arrival = |(to, charge): (usize, &u64)| {
                let through = |(from, &(cost, _)): (usize, &(u64, usize))| {
                    let time = times.weights(from as u32)[to];
                    (cost + charge + if time.is_finite() { time.0.into() } else { 4 * TURNING_ROUND }, from)
                };
                best[best.len() - 1].iter().enumerate().map(through).min().unwrap_or_default()
            };
            let arrivals = charges.iter().enumerate().map(arrival).collect();
            best.push(arrivals);
        }
        let (mut waypoints, mut choice) = (Vec::new(), 0);
        for (positions, best) in positions.iter().zip(best).rev() {
            waypoints.push(Waypoint::Position(positions[choice]));
            choice = best[choice].1;
        }
        waypoints.reverse();
        Ok(waypoints)
    }

    /// The places in the list of at least two stops, in the order of the fastest visit to all.
    pub async fn best_order(&self, snaps: &[Snap], shape: TourShape) -> Result<Vec<usize>> {
        let (count, permit) = (snaps.len(), self.admit_matrix([snaps.len(); 2], None).await?);
        let times = permit.matrix::<Millis>(&self.waypoints_at(snaps.iter().copied()), None, MAX_SNAP_METRES).await?;
        let solve = move || tour::best_order(count, shape, |from, to| times.weights(from as u32)[to].0);
        tasks::run(Background::Searches, move || Ok(solve())).await
    }

    /// Gives `view` the pieces of each drive, with the times of now if they are `timed`. A closed road keeps the map's
    /// time. For long drives, or many `waypoints`, `view` runs on another thread.
    pub async fn describe<View: Send + 'static>(
        &self,
        (drives, waypoints): (Vec<Vec<Leg>>, usize),
        timed: bool,
        view: impl FnOnce(&Map, Vec<Vec<Piece>>) -> Result<View> + Send + 'static,
    ) -> Result<View> {
        let segments = drives.iter().flatten().map(|leg| 1 + leg.from.waypoint.abs_diff(leg.to.waypoint) as usize);
        let (map, is_long) =
            (Arc::clone(&self.map), segments.sum::<usize>() + SEGMENTS_PER_WAYPOINT * waypoints > MAX_INLINE_SEGMENTS);
        let cut = move || Ok((drives.iter().map(|legs| map.pieces(legs)).collect::<Vec<_>>(), map));
        let slot = if is_long { Some(self.admission.long_routes.enter(1).await?) } else { None };
        let (mut drives, map) = if is_long { tasks::run(Background::Searches, cut).await? } else { cut()? };
        if timed {
            let _permit = self.admit_search()?;
            self.time_pieces(&mut Vec::from_iter(drives.iter_mut().flatten())).await?;
        }
        match slot {
            Some(slot) => tasks::run(Background::Searches, move || (view(&map, drives), slot).0).await,
            None => view(&map, drives),
        }
    }

    async fn time_pieces(&self, pieces: &mut [&mut Piece]) -> Result<(), Fault> {
        let shard = |piece: &Piece| self.map.shard_of_segment(piece.of.segment());
        let time = async |run: &mut [&mut Piece]| {
            let read = ReadTimes { segments: run.iter().map(|piece| piece.of).collect() };
            let times = self.bus.call(Address::Shard(shard(run[0])), read).await?;
            let open = run.iter_mut().zip(times).filter(|(_, time)| time.is_finite());
            open.for_each(|(piece, time)| piece.time = time.share(piece.share));
            Ok::<_, Fault>(())
        };
        let mut slice = TimeSlice::begin();
        for some in pieces.chunks_mut(MAX_TIMED_SEGMENTS) {
            slice.yield_if_spent().await;
            some.sort_by_cached_key(|piece| shard(piece));
            try_join_all(some.chunk_by_mut(|a, b| shard(a) == shard(b)).map(&time)).await?;
        }
        Ok(())
    }
}
