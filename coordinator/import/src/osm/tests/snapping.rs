//! From a fix to a road, and the trips between fixes, on imported sketches. A character is 10 m.

use std::sync::Arc;

use nearway_engine::LocalCluster;
use nearway_map::{Location, Map, Point, Position};
use nearway_protocol::{Code, Result};

use super::*;
use crate::MapOptions;
use crate::osm::Extract;

const EAST: Option<f64> = Some(90.0);
const WEST: Option<f64> = Some(270.0);
const NORTH: Option<f64> = Some(0.0);

struct City {
    sketch: Sketch,
    map: Arc<Map>,
}

impl City {
    fn new(sketch: Sketch) -> Self {
        Self::in_shards(sketch, 3)
    }

    fn in_shards(sketch: Sketch, shards: u16) -> Self {
        let options = MapOptions { shards: Some(shards), ..MapOptions::default() };
        Self { map: crate::build(&sketch.network(), &options).unwrap().into(), sketch }
    }

    fn locate(&self, fix: char, heading: Option<f64>, radius: f64) -> Result<Position> {
        let point = self.sketch.point(fix);
        Ok(self.map.locate(&Location::Coordinates { lat: point.lat(), lon: point.lon(), heading }, radius)?)
    }

    /// The segment that a fix lands on: in the order of the drive if it has a heading, and else alphabetically.
    fn road(&self, fix: char, heading: Option<f64>) -> String {
        let snap = self.map.snap(self.sketch.point(fix), heading, 200.0).unwrap();
        let mut ends = [snap.segment, snap.segment + 1].map(|waypoint| self.map.waypoint(waypoint).id as u8 as char);
        match snap.side {
            Some(Side::Forward) => {}
            Some(Side::Backward) => ends.reverse(),
            None => ends.sort_unstable(),
        }
        ends.into_iter().collect()
    }

    /// The nodes passed from a car to a pickup, and the length in whole metres.
    fn trip(&self, car: char, heading: Option<f64>, pickup: char) -> Option<(String, f64)> {
        let (map, origin) = (&self.map, self.locate(car, heading, 200.0).unwrap());
        let destination = self.locate(pickup, None, 200.0).unwrap();
        let mut cluster = LocalCluster::new(Arc::clone(map));
        let route = cluster.drive(async |driver| driver.route(origin, destination, None).await).unwrap()?;
        let line = map.line_along(origin, &route.legs).unwrap();
        let metres: f64 = line.windows(2).map(|ends| ends[0].metres_to(ends[1])).sum();
        Some((map.nodes_along(origin, &route.legs).into_iter().map(|id| id as u8 as char).collect(), metres.round()))
    }
}

#[test]
fn a_rider_is_put_on_a_street_before_its_pavement_and_on_a_cycleway_before_the_street() {
    let street = sketch(
        "A------------B
         |     f      |
         |            |
         C------------D",
    );
    let beside = |tags| City::new(street.clone().cell_metres(4.0).way("AB", tags).rules(built_in("bike")));
    assert_eq!(beside("highway=footway").road('f', None), "CD");
    assert_eq!(beside("highway=cycleway, foot=no").road('f', None), "AB");
}

#[test]
fn a_walker_turns_round_on_the_spot_and_a_rider_at_the_next_junction() {
    let street = sketch("A--p--c--B-----C");
    let metres = |name| City::new(street.clone().rules(built_in(name))).trip('c', EAST, 'p').unwrap().1;
    assert_eq!(["foot", "bike", "car"].map(metres), [30.0, 90.0, 210.0]);
}

#[test]
fn a_tunnel_bridge_or_motorway_gives_way_to_a_street_about_as_near_unless_the_heading_fits_it() {
    for tags in ["tunnel=yes", "bridge=yes", "highway=motorway"] {
        let drawing = "A------------------B
                       |        f         |
                       |                  |
                       C------------------D
                       |                  |
                       |                  |
                       |                  |
                       |                  |
                       E------------------F";
        let city = City::new(sketch(drawing).cell_metres(4.0).way("AB", tags));
        assert_eq!([city.road('f', None), city.road('f', EAST)], ["CD", "AB"], "{tags}");
    }
}

#[test]
fn a_car_on_a_bridge_with_no_street_near_stays_on_it() {
    let drawing = "A----f----B
                   |         |
                   |         |
                   C---------D";
    assert_eq!(City::new(sketch(drawing).way("AB", "bridge=yes")).road('f', None), "AB");
}

#[test]
fn the_heading_picks_the_carriageway_that_runs_that_way_though_the_other_is_nearer() {
    let drawing = "A------f------B
                   |             |
                   D-------------C";
    let city = City::new(sketch(drawing).one_way("ABCDA"));
    assert_eq!([None, EAST, WEST, Some(240.0)].map(|heading| city.road('f', heading)), ["AB", "AB", "CD", "CD"]);
}

#[test]
fn a_poor_heading_never_sends_a_car_to_a_far_road() {
    let drawing = "A------f------B
                   |             |
                   |             |
                   |             |
                   |             |
                   |             |
                   D-------------C";
    let city = City::new(sketch(drawing).one_way("ABCDA"));
    assert_eq!([WEST, NORTH].map(|heading| city.road('f', heading)), ["AB", "AB"]);
}

#[test]
fn a_car_park_with_no_way_out_loses_to_a_street_that_is_joined_to_the_rest() {
    let drawing = "A-------X-----------B
                   |       |           |
                   |       |           |
                   |       P--f--Q     |
                   |                   |
                   |                   |
                   |                   |
                   |           R--g--S |
                   |                   |
                   D-------------------C";
    let city = City::new(sketch(drawing).one_way("XP"));
    assert_eq!([city.road('f', None), city.road('g', None)], ["BX", "CD"]);
    assert_eq!(city.map.island_roads(), 3);
}

#[test]
fn a_real_island_works_by_itself() {
    let drawing = "A-----t---B    P-c--p-Q
                   |         |
                   D---------C";
    let city = City::new(sketch(drawing).cell_metres(100.0));
    assert_eq!((city.trip('c', None, 'p'), city.trip('t', None, 'p')), (Some((String::new(), 300.0)), None));
}

#[test]
fn a_car_on_a_one_way_street_drives_to_a_pickup_ahead_and_round_the_block_to_one_behind() {
    let drawing = "A--p--c--B
                   |        |
                   D--------C";
    let city = City::new(sketch(drawing).one_way("ABCDA"));
    assert_eq!(city.trip('p', None, 'c'), Some((String::new(), 30.0)));
    assert_eq!(city.trip('c', None, 'p'), Some(("BCDA".into(), (city.sketch.length("ABCDA") - 30.0).round())));
    assert_eq!(city.trip('c', None, 'c'), Some((String::new(), 0.0)));
}

#[test]
fn a_car_that_heads_away_drives_to_where_it_may_turn() {
    let city = City::new(sketch("A--p--c--B---C"));
    assert_eq!([None, WEST].map(|heading| city.trip('c', heading, 'p').unwrap().1), [30.0, 30.0]);
    assert_eq!(city.trip('c', EAST, 'p'), Some(("BCB".into(), 170.0)));
}

#[test]
fn a_fix_on_a_junction_without_a_heading_may_leave_by_any_road() {
    let drawing = "A--p--X--q--B
                   |     |
                   |     r
                   D-----C";
    let city = City::new(sketch(drawing));
    assert_eq!(['p', 'q', 'r'].map(|pickup| city.trip('X', None, pickup).unwrap().1), [30.0, 30.0, 20.0]);
}

#[test]
fn the_same_fix_lands_on_the_same_place_under_any_partition() {
    let drawing = "A---B
                   | f |
                   D---C";
    let cities = [1, 2, 4].map(|shards| City::in_shards(sketch(drawing), shards));
    let places = cities.map(|city| city.map.location_of(city.locate('f', None, 200.0).unwrap()));
    assert_eq!(places, [places[0]; 3]);
}

#[test]
fn a_fix_beyond_the_radius_is_off_the_road_and_swapped_coordinates_are_recognised() {
    let drawing = "A-----B

                      f";
    let city = City::new(sketch(drawing));
    let error = city.locate('f', None, 19.0).unwrap_err();
    assert!(city.locate('f', None, 21.0).is_ok());
    assert_eq!(error.code, Code::OffRoad);
    assert!(error.detail.contains("the map covers lat") && !error.detail.contains("swap"));
    let point = city.sketch.point('f');
    let swapped = Location::Coordinates { lat: point.lon(), lon: point.lat(), heading: None };
    assert!(city.map.locate(&swapped, 200.0).unwrap_err().to_string().contains("swapping"));
}

#[test]
fn a_pickup_is_not_in_a_tunnel_though_the_street_is_much_further() {
    let drawing = "A-------f-------B
                   |               |
                   |               |
                   |               |
                   |               |
                   C---------------D";
    let city = City::new(sketch(drawing).way("AB", "tunnel=yes"));
    assert_eq!([city.road('f', None), city.road('f', EAST)], ["CD", "AB"]);
}

#[test]
fn a_private_road_or_one_behind_it_must_be_clearly_nearer_than_a_street() {
    let drawing = "A---------------B
                   .               |
                   .               |
                   .      f        |
                   .               |
                   D--g--------E---C";
    for sketch in [sketch(drawing).way("BCED", "access=private"), sketch(drawing).way("CE", "access=private")] {
        let city = City::new(sketch.cell_metres(3.0));
        assert_eq!([city.road('f', None), city.road('f', EAST), city.road('g', None)], ["AB", "AB", "DE"]);
    }
}

/// A map of primary roads through these points, each given as its latitude and longitude.
fn map_of(ways: &[(&[(f64, f64)], &str)]) -> Arc<Map> {
    let (rules, mut ids) = (car(), Vec::new());
    let mut extract = Extract::new(&rules);
    for (&(points, oneway), way) in ways.iter().zip(0..) {
        let mut id_of =
            |point| ids.iter().position(|&it| it == point).unwrap_or_else(|| (ids.len(), ids.push(point)).0);
        let nodes: Vec<_> = points.iter().map(|&point| (id_of(point) as i64, point)).collect();
        nodes.iter().for_each(|&(id, (lat, lon))| extract.add_node(id, Point::new(lat, lon).unwrap(), &[]));
        extract.add_way(way, nodes.iter().map(|&(id, _)| id), &[("highway", "primary"), ("oneway", oneway)]);
    }
    crate::build(&extract.into_network(Default::default()).unwrap().0, &MapOptions::default()).unwrap().into()
}

fn snapped(map: &Map, (lat, lon): (f64, f64), heading: Option<f64>) -> (Position, (f64, f64)) {
    let position = map.locate(&Location::Coordinates { lat, lon, heading }, 200.0).unwrap();
    let point = map.point_of(position).unwrap();
    (position, ((point.lat() * 1e5).round() / 1e5, (point.lon() * 1e5).round() / 1e5))
}

#[test]
fn in_a_city_a_point_on_a_one_way_road_with_no_way_out_moves_to_a_connected_road() {
    let street: Vec<_> = (0..1000).map(|step| (0.0, f64::from(step) / 1e4)).collect();
    let exit = [street[500], (0.03, 0.05)];
    let (passing, island) =
        ([(0.005, 0.0), (0.005, 0.01)], [(0.005, 0.08), (0.005, 0.09), (0.006, 0.08), (0.005, 0.08)]);
    let city = map_of(&[(&street, "no"), (&exit, "yes"), (&passing, "yes"), (&island, "yes")]);
    assert_eq!([0.005, 0.085].map(|lon| snapped(&city, (0.005, lon), None).1), [(0.0, 0.005), (0.005, 0.085)]);
    assert_eq!(snapped(&city, (0.005, 0.05), None).1, (0.0, 0.05));
    assert_eq!(snapped(&city, (0.005, 0.05), NORTH).1, (0.005, 0.05));
    assert_eq!(snapped(&city, (0.025, 0.05), None).1, (0.025, 0.05));
    assert_eq!(snapped(&map_of(&[(&street[490..510], "no"), (&exit, "yes")]), (0.005, 0.05), None).1, (0.005, 0.05));
}

#[test]
fn a_road_crosses_the_180th_meridian_as_one_segment_or_as_two_ways() {
    let [west, east] = [(0.0, 179.99), (0.0, -179.99)];
    let two_ways = map_of(&[(&[west, (0.0, 180.0)], "yes"), (&[(0.0, -180.0), east], "yes")]);
    for map in [map_of(&[(&[west, east], "yes")]), two_ways] {
        let [(origin, from), (destination, to)] = [179.995, -179.9995].map(|lon| snapped(&map, (0.0001, lon), None));
        assert_eq!([from, to], [(0.0, 179.995), (0.0, -179.9995)]);
        let route = LocalCluster::new(map).drive(async |driver| driver.route(origin, destination, None).await);
        // 612 m at 65 km/h.
        assert_eq!(route.unwrap().unwrap().eta.seconds().round(), 34.0);
    }
    let beside = map_of(&[(&[(0.0, 179.9995), (0.01, 179.9995)], "no")]);
    assert_eq!(snapped(&beside, (0.005, -179.9995), None).1, (0.005, 179.9995));
}
