//! Routes and snapping, on a graph file with and without coordinates and on OpenStreetMap.

use nearway_testkit::http::{items, millis};
use nearway_testkit::program::Server;
use rand::prelude::*;
use serde_json::{Value, json};

use crate::grid::{self, ISLAND, NODES};
use crate::support::sandbox_with;

fn route(server: &Server, origin: Value, destination: Value) -> Value {
    server.post("/v1/route", json!({"origin": origin, "destination": destination})).ok()
}

fn block() -> Server {
    sandbox_with("block.osm", grid::BLOCK).serve("block.osm")
}

#[test]
fn a_route_follows_real_roads_in_the_least_time_and_nearest_shows_the_same_one() {
    let (server, mut rng) = (grid::serve(), StdRng::seed_from_u64(1));
    for _ in 0..50 {
        let from = rng.random_range(0..NODES);
        let to = (from + rng.random_range(1..NODES)) % NODES;
        let route = route(&server, json!({"node": from}), json!({"node": to}));
        let nodes: Vec<usize> = serde_json::from_value(route["nodes"].clone()).unwrap();
        assert_eq!((nodes[0], nodes[nodes.len() - 1]), (from, to));
        assert_eq!(nodes.windows(2).map(|ends| grid::arc(ends[0], ends[1])).sum::<u32>(), grid::time(from, to));
        assert_eq!(millis(&route["eta"]), grid::time(from, to));
        let line: Vec<_> = nodes.iter().map(|&node| [grid::point(node).1, grid::point(node).0]).collect();
        assert_eq!(route["geometry"], json!({"type": "LineString", "coordinates": line}));
        let metres: f64 = nodes.windows(2).map(|ends| if ends[0].abs_diff(ends[1]) == 1 { 83.8 } else { 111.2 }).sum();
        assert!((route["distance"].as_f64().unwrap() / metres - 1.0).abs() < 0.005, "{route}");

        for (object, query, direction) in [(from, to, "to"), (to, from, "from")] {
            server.put("cabs/objects/a", json!({"node": object})).ok();
            let found = &server.nearest("cabs", &format!("node={query}&direction={direction}&include=route"))[0];
            ["eta", "distance", "geometry"].iter().for_each(|field| assert_eq!(found[field], route[field]));
        }
    }
    assert_eq!(route(&server, json!({"node": 5}), json!({"node": 5}))["eta"], 0.0);
    let to_the_island = json!({"origin": {"node": 0}, "destination": {"node": ISLAND}});
    server.post("/v1/route", to_the_island).fails(422, "no_route", "no road");
}

#[test]
fn without_coordinates_replies_have_no_geometry_and_requests_cannot_use_any() {
    let server = grid::folder().serve("grid.csv");
    let fields = |object: &Value| Vec::from_iter(object.as_object().unwrap().keys().cloned());
    assert_eq!(fields(&server.put("cabs/objects/a", json!({"node": 1})).ok()), ["id", "node", "props", "time"]);
    assert_eq!(fields(&server.nearest("cabs", "node=2&include=route")[0]), ["eta", "id", "props", "time"]);
    assert_eq!(fields(&route(&server, json!({"node": 1}), json!({"node": 2}))), ["eta", "nodes"]);
    for path in ["cabs/nearest?lat=41.1&lon=-8.6", "/v1/snap?lat=41.1&lon=-8.6", "cabs/objects?bbox=0,0,1,1"] {
        server.get(path).is_invalid("no coordinates");
    }
}

#[test]
fn a_snap_names_the_road_and_its_nodes_in_the_direction_of_the_heading() {
    let server = block();
    let snap = |heading| server.get(&format!("/v1/snap?lat=0.0021&lon=10.003&heading={heading}")).ok();
    for (heading, from, to, fraction) in [("90", 3, 5, 0.25), ("270", 5, 3, 0.75)] {
        let expected = json!({"lat": 0.002, "lon": 10.003, "distance": 11.12, "name": "Spur Road",
            "from_node": from, "to_node": to, "fraction": fraction});
        assert_eq!(snap(heading), expected);
    }
    assert_eq!(snap("")["name"], "Spur Road");
    server.get("/v1/snap?lat=0.0021&lon=10.003&snap_radius=5").fails(422, "off_road", "5 m");
    server.get("/v1/snap?lat=10.003&lon=0.0021").fails(422, "off_road", "swapping");
}

#[test]
fn a_car_drives_round_the_block_or_to_where_it_may_turn() {
    let server = block();
    let on_ring = |lon| json!({"lat": 0, "lon": lon});
    let ahead = route(&server, on_ring(10.0005), on_ring(10.0015));
    assert_eq!((items(&ahead["nodes"]).len(), millis(&ahead["eta"]) / 100), (0, 160), "111 m at 25 km/h");
    assert_eq!(route(&server, on_ring(10.0015), on_ring(10.0005))["nodes"], json!([2, 3, 4, 1]));

    for (heading, nodes) in [(270, json!([3, 4, 1])), (90, json!([5, 3, 4, 1]))] {
        let car = json!({"lat": 0.002, "lon": 10.004, "heading": heading});
        let route = route(&server, car.clone(), on_ring(10.001));
        server.put("cabs/objects/a", car).ok();
        assert_eq!((&route["nodes"], &route["eta"]), (&nodes, &server.nearest("cabs", "lat=0&lon=10.001")[0]["eta"]));
    }
}

#[test]
fn a_route_takes_its_own_snap_radius_and_names_the_end_that_is_off_the_road() {
    let server = block();
    let trip = json!({"origin": {"node": 1}, "destination": {"lat": -0.003, "lon": 10.001}});
    server.post("/v1/route", trip.clone()).fails(422, "off_road", "`destination`");
    assert_eq!(server.post("/v1/route?snap_radius=400", trip).ok()["distance"], 111.2);
}

#[test]
fn a_trip_to_its_own_start_takes_no_time_though_a_heading_picks_another_road() {
    // Near the corner at node 3: Spur Road is nearer, and Ring Street runs north.
    let (server, plain) = (block(), json!({"lat": 0.00195, "lon": 10.0021}));
    let headed = json!({"lat": 0.00195, "lon": 10.0021, "heading": 0});
    assert_eq!(server.get("/v1/snap?lat=0.00195&lon=10.0021&heading=0").ok()["name"], "Ring Street");
    assert_eq!(
        [&route(&server, headed.clone(), plain.clone())["eta"], &route(&server, plain, headed)["eta"]],
        [0.0; 2]
    );
}

#[test]
fn a_route_by_waypoints_is_the_routes_between_them_and_names_the_one_at_fault() {
    let server = grid::serve();
    let [a, b, c, island] = [3, 140, 17, ISLAND].map(|node| json!({"node": node}));
    let trip = |via: Value| server.post("/v1/route", json!({"origin": a, "via": via, "destination": c}));
    let (whole, parts) =
        (trip(json!([b, b])).ok(), [(&a, &b), (&b, &b), (&b, &c)].map(|it| route(&server, it.0.clone(), it.1.clone())));
    assert_eq!(whole["legs"], json!(parts.each_ref().map(|it| json!({"eta": it["eta"], "distance": it["distance"]}))));
    assert_eq!(millis(&whole["eta"]), grid::time(3, 140) + grid::time(140, 17));
    assert_eq!(items(&whole["nodes"]), [items(&parts[0]["nodes"]), &items(&parts[2]["nodes"])[1..]].concat());
    assert_eq!(items(&whole["geometry"]["coordinates"]).len(), items(&whole["nodes"]).len());
    assert_eq!((items(&trip(json!([])).ok()["legs"]).len(), &parts[0]["legs"]), (1, &Value::Null));
    trip(json!([b, island])).fails(422, "no_route", "from `via[0]` to `via[1]`");
    trip(json!([b, {"lat": 0, "lon": 0}])).fails(422, "off_road", "`via[1]`");
    trip(json!([{"id": "cab"}])).is_invalid("`via[0]`: `collection` and `id`");
    trip(json!(vec![&b; 1001])).is_invalid("`via` may have at most 1000");
}

#[test]
fn an_object_is_a_waypoint_that_faces_as_it_does() {
    let server = block();
    let (facing, end) = (json!({"lat": 0.002, "lon": 10.004, "heading": 90}), json!({"node": 1}));
    server.put("cabs/objects/7", facing.clone()).ok();
    assert_eq!(
        route(&server, json!({"collection": "cabs", "id": 7}), end.clone()),
        route(&server, facing, end.clone())
    );
    for (collection, id) in [("cabs", "none"), ("vans", "7")] {
        let trip = json!({"origin": end, "destination": {"collection": collection, "id": id}});
        server.post("/v1/route", trip).fails(404, "not_found", "`destination`");
    }
}
