//! The checks of OSRM's API: a table, and a route by way of a waypoint whose steps must add up.

use anyhow::Result;
use nearway_map::{Direction, Millis, Position, SnapRequest};
use nearway_testkit::random;
use serde::Deserialize;

use super::checker::Checker;

/// OSRM's times have one decimal place.
#[derive(Debug, Deserialize)]
struct Seconds(f64);

impl PartialEq for Seconds {
    fn eq(&self, other: &Self) -> bool {
        (self.0 - other.0).abs() < 0.0501
    }
}

#[derive(Debug, PartialEq, Deserialize)]
struct Table {
    durations: Vec<Vec<Option<Seconds>>>,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Routes {
    routes: [Route; 1],
}

#[derive(Debug, PartialEq, Deserialize)]
struct Route {
    duration: Seconds,
}

impl Checker<'_> {
    pub(super) async fn osrm(&mut self) -> Result<()> {
        let (map, model) = (self.model.map, &self.model);
        let mut draw = || {
            let point =
                map.point_of(self.places.draw(self.rng).position.unwrap_or_else(|_| random::position(map, self.rng)))?;
            let request =
                SnapRequest { point: point.shifted(3.0, 4.0), radius: None, bearing: None, takes_nearest: false };
            let snap = map.snap_within(&request, |of| model.is_closed(of))?;
            // Whether a place leaves a small part of the map depends on the others, and on no search.
            let snaps = [snap, map.snap_within(&request, |_| false)?];
            snaps.iter().all(|it| map.small_part_of(it.segment).is_none()).then_some(())?;
            Some((format!("{},{}", request.point.lon(), request.point.lat()), map.position_of(snap)))
        };
        let Some((texts, places)) = (0..3).map(|_| draw()).collect::<Option<(Vec<_>, Vec<_>)>>() else { return Ok(()) };
        let times = |from: Position, to: &[Position]| model.reference.times(from, Direction::From, to);
        let seconds = |time: Millis| Seconds(time.seconds());
        let row = |&from| times(from, &places).into_iter().map(|time| time.map(seconds)).collect();
        let table = Table { durations: places.iter().map(row).collect() };
        let through = |via| Some(times(places[0], &[via])[0]? + times(via, &places[2..])[0]?);
        let straight_on = match places[1] {
            Position::Road(at, _) => {
                let sides = map.road(map.waypoint(at.waypoint).road).sides(None);
                sides.filter_map(|side| through(Position::Road(at, Some(side)))).min()
            }
            Position::Junction(_) => None,
        };
        let turning = through(places[1]);
        let routes = [
            ("", straight_on.or(turning)),
            ("steps=true", straight_on.or(turning)),
            ("continue_straight=false", turning),
        ];

        let path = format!("/table/v1/driving/{}", texts.join(";"));
        let answer = self.collection.client.get(&path).await;
        self.compare(format_args!("GET {path}"), answer, &Ok(table))?;
        for (options, time) in routes.into_iter().filter_map(|(options, time)| Some((options, time?))) {
            let path = format!("/route/v1/driving/{}?{options}", texts.join(";"));
            let (answer, routes) = (self.collection.client.get(&path).await, [Route { duration: seconds(time) }]);
            self.counts.routes += 1;
            self.compare(format_args!("GET {path}"), answer, &Ok(Routes { routes }))?;
        }
        Ok(())
    }
}
