//! Matrices: their cells against routes, their encodings and their limits.

use nearway_testkit::http::{items, millis};
use nearway_testkit::program::Server;
use serde_json::{Value, json};

use crate::grid::{self, ISLAND, NODES};
use crate::support::sandbox_with;

fn nodes(ids: impl IntoIterator<Item = usize>) -> Value {
    ids.into_iter().map(|node| json!({"node": node})).collect()
}

/// Every cell of the matrix of these places must be what their route has.
fn check_against_routes(server: &Server, places: &Value, options: Value) {
    let with_options = |mut body: Value| {
        body.as_object_mut().unwrap().extend(options.as_object().unwrap().clone());
        body
    };
    let times = server.post("/v1/matrix", with_options(json!({"sources": places}))).ok();
    let both = server.post("/v1/matrix", with_options(json!({"sources": places, "include": "distance"}))).ok();
    assert_eq!((&times["etas"], &times["distances"]), (&both["etas"], &Value::Null));
    for (row, origin) in items(places).iter().enumerate() {
        for (column, destination) in items(places).iter().enumerate() {
            let route =
                server.post("/v1/route", with_options(json!({"origin": origin, "destination": destination}))).json();
            assert_eq!(both["etas"][row][column], route["eta"], "{origin} to {destination}");
            let [own, routes] = [&both["distances"][row][column], &route["distance"]].map(Value::as_f64);
            assert!(own.zip(routes).map_or(own == routes, |(a, b)| (a - b).abs() < 0.2), "{own:?} m, not {route}");
        }
    }
}

#[test]
fn a_cell_is_the_route_between_its_ends_now_and_at_a_departure() {
    let server = sandbox_with("block.osm", grid::BLOCK).serve("block.osm");
    server.put("cabs/objects/7", json!({"lat": 0.00195, "lon": 10.0021, "heading": 0})).ok();
    let places = json!([
        {"node": 1}, {"collection": "cabs", "id": 7}, {"lat": 0, "lon": 10.0005}, {"lat": 0, "lon": 10.0015},
        {"lat": 0.00195, "lon": 10.0021}, {"lat": 0.00195, "lon": 10.0021, "heading": 0},
        {"lat": 0.0019, "lon": 10.0022, "accuracy": 40},
    ]);
    let etas = server.post("/v1/matrix", json!({"sources": places})).ok()["etas"].take();
    assert_eq!(etas[1], etas[5], "an object is where its place is");
    check_against_routes(&server, &places, json!({}));
    check_against_routes(&server, &places, json!({"depart_at": "2030-01-01T08:00"}));
    server.send("POST", "/v1/traffic", &[("Content-Type", "text/csv")], "4,1,0\n").ok();
    check_against_routes(&server, &places, json!({}));
}

#[test]
fn a_matrix_of_several_tiles_has_every_time_and_null_where_there_is_no_route() {
    let server = grid::serve();
    let (long, short) = (Vec::from_iter((0..1100).map(|n| n * 7 % NODES)), vec![5, ISLAND, 140]);
    for (sources, destinations) in [(&long, &short), (&short, &long)] {
        let body = json!({"sources": nodes(sources.clone()), "destinations": nodes(destinations.clone())});
        let etas = server.post("/v1/matrix", body).ok()["etas"].take();
        assert_eq!((items(&etas).len(), items(&etas[0]).len()), (sources.len(), destinations.len()));
        for (&from, row) in sources.iter().zip(items(&etas)) {
            for (&to, eta) in destinations.iter().zip(items(row)) {
                let truth = (![from, to].contains(&ISLAND)).then(|| grid::time(from, to));
                assert_eq!((!eta.is_null()).then(|| millis(eta)), truth, "from {from} to {to}");
            }
        }
    }
    assert_eq!(server.metric("matrix_cells_total"), 6600.0);
}

#[test]
fn message_pack_has_the_same_reply_and_a_map_without_coordinates_no_distances() {
    let (server, body) = (grid::serve(), json!({"sources": nodes([1, 30, ISLAND]), "include": "distance"}));
    let headers = [("Accept", "application/msgpack"), ("Content-Type", "application/json")];
    let packed = server.send("POST", "/v1/matrix", &headers, body.to_string());
    assert_eq!(rmp_serde::from_slice::<Value>(&packed.bytes).unwrap(), server.post("/v1/matrix", body.clone()).ok());
    assert_eq!(server.post("/v1/matrix", json!({"sources": []})).ok(), json!({"etas": []}));
    assert_eq!(
        server.post("/v1/matrix", json!({"sources": nodes([1]), "destinations": []})).ok(),
        json!({"etas": [[]]})
    );
    assert!(grid::folder().serve("grid.csv").post("/v1/matrix", body).ok().get("distances").is_none());
}

#[test]
fn a_matrix_past_a_limit_is_refused_before_its_places_are_read_and_a_bad_place_is_named() {
    let server = grid::serve();
    let (blank, post) = (|count| json!(vec![json!({}); count]), |body| server.post("/v1/matrix", body));
    post(json!({"sources": blank(3163)})).fails(413, "too_large", "10000000 cells, not 3163 × 3163");
    post(json!({"sources": blank(1), "destinations": blank(100_001)})).fails(413, "too_large", "100000 entries");
    let departing = json!({"sources": blank(10_001), "destinations": blank(1), "depart_at": "2030-01-01T08:00"});
    post(departing).fails(413, "too_large", "with `depart_at`");
    post(json!({"sources": blank(2)})).is_invalid("`sources[0]`: a location is missing");
    let off_road = json!({"sources": nodes([1]), "destinations": [{"node": 1}, {"lat": 0, "lon": 0}]});
    post(off_road).fails(422, "off_road", "`destinations[1]`");
    post(json!({"sources": [{"collection": "cabs", "id": "none"}]})).fails(404, "not_found", "`sources[0]`");
    post(json!({"sources": [], "include": "route"})).is_invalid("`include`");
    post(json!({"destinations": []})).is_invalid("`sources`");
}
