//! Reading the map itself: snapping a point, and listing roads to draw.

use std::sync::Arc;
use std::time::Duration;

use nearway_map::{
    Bounds, DirectedSegment, Location, Map, Millis, Road, RoadSide, Snap, Timestamp, Waypoint, time_in_week,
};
use nearway_protocol::{Error, Result};
use nearway_runtime::schedule::Background;
use tokio::time::timeout;

use super::admission::Slot;
use super::state::Service;
use super::validate::{self, MAX_LISTED_ROADS};
use crate::tasks;

const LEARNED_TIMEOUT: Duration = Duration::from_secs(2);

/// In km/h: by the map, and by what has been learned for this hour, if anything has.
pub type Speeds = (u32, Option<u32>);

/// Roads in a front's own representation. The listing counts as running until this is dropped, which bounds memory.
pub struct RoadListing<View> {
    pub roads: Vec<View>,
    pub is_complete: bool,
    _slot: Slot,
}

fn waypoints<'a>(map: &'a Map, road: &Road) -> &'a [Waypoint] {
    &map.waypoints()[road.segments().start as usize..=road.segments().end as usize]
}

/// A road's speed in km/h on its faster side, and its length in metres.
fn speed_and_length(map: &Map, road: &Road, time: impl Fn(DirectedSegment) -> Millis) -> (u32, u32) {
    let metres: f64 = road.segments().map(|segment| map.metres_of(segment)).sum();
    let seconds = |side| road.segments().map(|it| time(DirectedSegment::new(it, side)).seconds()).sum::<f64>();
    let fastest = road.sides(None).map(seconds).fold(f64::INFINITY, f64::min);
    ((3.6 * metres / fastest.max(0.001)).round() as u32, metres as u32)
}

impl Service {
    pub fn snap(&self, lat: f64, lon: f64, heading: Option<f64>, radius: f64) -> Result<Snap> {
        validate::location(&Location::Coordinates { lat, lon, heading })?;
        validate::snap_radius(radius)?;
        Ok(self.map.try_snap(lat, lon, heading, radius)?)
    }

    /// Up to `limit` roads, the fastest if not all fit. `view` gets each with its waypoints and its speeds.
    pub async fn list_roads<View: Send + 'static>(
        &self,
        within: Option<Bounds>,
        limit: usize,
        view: fn(&Map, &Road, &[Waypoint], Speeds) -> View,
    ) -> Result<RoadListing<View>> {
        validate::count("limit", limit, MAX_LISTED_ROADS)?;
        self.map.bounds().ok_or_else(|| Error::invalid("this map has no coordinates, so its roads cannot be drawn"))?;
        let (map, _slot) = (Arc::clone(&self.map), self.admission.road_listings.enter(1).await?);
        // The map can be drawn while the owner of learned times is away.
        let learned =
            timeout(LEARNED_TIMEOUT, self.learned_times()).await.ok().and_then(Result::ok).unwrap_or_default();
        let hour = (time_in_week(map.zone(), Timestamp::now()) / 3_600_000) as usize;
        let list = move || {
            let learned_kmh = |road: &Road| {
                let time = |of: DirectedSegment| {
                    let side = RoadSide::new(map.waypoint(of.segment()).road, of.side());
                    learned.hours.time(learned.of(side), hour, map.base_time(of))
                };
                (!learned.roads.is_empty()).then(|| speed_and_length(&map, road, time).0)
            };
            let points = |road| waypoints(&map, road).iter().map(|waypoint| waypoint.point);
            let in_view = map.roads().iter().filter(|road| within.is_none_or(|bounds| bounds.meets(points(road))));
            let mut ranked: Vec<_> =
                in_view.map(|road| (speed_and_length(&map, road, |of| map.base_time(of)), road)).collect();
            let is_complete = ranked.len() <= limit;
            if !is_complete {
                ranked.select_nth_unstable_by_key(limit, |&(rank, _)| std::cmp::Reverse(rank));
            }
            let roads = ranked
                .iter()
                .take(limit)
                .map(|&((kmh, _), road)| view(&map, road, waypoints(&map, road), (kmh, learned_kmh(road))));
            RoadListing { roads: roads.collect(), is_complete, _slot }
        };
        tasks::run(Background::Searches, || Ok(list())).await
    }
}
