//! `/v1/match`, tracking, and places with an accuracy.

use nearway_testkit::http::{ids, items};
use nearway_testkit::program::Server;
use serde_json::{Value, json};

use crate::grid::{self, BLOCK};
use crate::support::sandbox_with;

fn block() -> Server {
    sandbox_with("block.osm", BLOCK).serve("block.osm --shards 2")
}

#[test]
fn a_trace_is_matched_round_a_one_way_block_and_a_wild_fix_has_no_point() {
    let fix =
        |lat: f64, lon: f64, time: u32| json!({"lat": lat, "lon": lon, "time": 1_700_000_000 + time, "accuracy": -1});
    let fixes = [fix(0.00003, 10.0016, 0), fix(1.0, 11.0, 40), fix(0.0, 10.0004, 100), fix(0.0, 10.0008, 105)];
    let reply = block().post("/v1/match", json!({"fixes": fixes})).ok();
    let [part] = items(&reply["parts"]) else { panic!("{reply}") };
    assert_eq!((&part["nodes"], &part["distance"]), (&json!([2, 3, 4, 1]), &reply["distance"]));
    assert!((reply["distance"].as_f64().unwrap() - 800.6).abs() < 2.0, "{reply}");
    assert_eq!(items(&reply["points"]).iter().map(Value::is_null).collect::<Vec<_>>(), [false, true, false, false]);
    assert_eq!(
        (&reply["points"][0]["lat"], &part["geometry"]["coordinates"][0]),
        (&json!(0.0), &json!([10.0016, 0.0]))
    );
}

#[test]
fn a_trace_that_cannot_be_matched_is_refused_with_the_fix_at_fault() {
    let server = block();
    let fix = json!({"lat": 0, "lon": 10});
    for (fixes, cause) in [
        (json!([]), "from 1 to 100000"),
        (json!(vec![&fix; 100_001]), "not 100001"),
        (json!([fix, {"lat": 91, "lon": 10}]), "`fixes[1]`"),
        (json!([fix, {"lat": 0}]), "lon"),
        (json!([{"lat": 0, "lon": 10, "time": "soon"}]), "`fixes[0]`"),
        (
            json!([{"lat": 0, "lon": 10, "time": 1_700_000_009}, {"lat": 0, "lon": 10, "time": 1_700_000_000}]),
            "sort them",
        ),
    ] {
        server.post("/v1/match", json!({"fixes": fixes})).is_invalid(cause);
    }
    let far = server.post("/v1/match", json!({"fixes": [{"lat": 50, "lon": 10}]})).ok();
    assert_eq!(far, json!({"distance": 0.0, "parts": [], "points": [null]}));
    let plain = sandbox_with("road.csv", "from,to,seconds\n1,2,60\n").serve("road.csv");
    plain.post("/v1/match", json!({"fixes": [fix]})).is_invalid("no coordinates");
}

#[test]
fn a_few_fixes_that_make_an_endless_drive_are_refused() {
    let node = |id: u32| format!(r#"<node id="{id}" lat="0" lon="{}"/>"#, 10.0 + f64::from(id) / 1e5);
    let (nodes, way): (String, String) = (1..=3000).map(|id| (node(id), format!(r#"<nd ref="{id}"/>"#))).collect();
    let map = format!(r#"<osm version="0.6">{nodes}<way id="1">{way}<tag k="highway" v="primary"/></way></osm>"#);
    let fixes =
        Value::from_iter((0..3000).map(|n| json!({"lat": 0, "lon": if n / 5 % 2 == 0 { 10.001 } else { 10.029 }})));
    let server = sandbox_with("road.osm", map).serve("road.osm");
    server.post("/v1/match", json!({"fixes": fixes})).fails(413, "too_large", "1000000 nodes");
}

#[test]
fn a_tracked_cab_that_drives_away_has_to_turn_first_and_stays_so_after_a_kill() {
    let folder = sandbox_with("block.osm", BLOCK);
    let mut server = folder.serve("block.osm");
    assert_eq!(server.put("tracked", json!({"ttl": 0})).ok()["track"], true);
    assert_eq!(server.put("plain", json!({"ttl": 0, "track": false})).ok()["track"], false);
    for collection in ["tracked", "plain"] {
        for step in 0..4 {
            let (lon, time) = (10.0025 + 0.0004 * f64::from(step), 1_700_000_000 + 4 * step);
            server.load(collection, [json!({"id": "cab", "lat": 0.00202, "lon": lon, "time": time, "accuracy": 8})]);
        }
    }
    let etas =
        |server: &Server| ["tracked", "plain"].map(|it| server.nearest(it, "node=3")[0]["eta"].as_f64().unwrap());
    let before = etas(&server);
    assert!(before[0] > before[1] + 10.0, "{before:?}");
    server.process.kill();
    assert_eq!(etas(&folder.serve("block.osm")), before);
}

#[test]
fn a_place_with_an_accuracy_is_on_the_road_that_is_quickest_to_reach() {
    let roads = "from,to,seconds\n1,2,10\n2,3,500\n3,4,10\n4,1,500\n";
    let nodes = "id,lat,lon\n1,0,10\n2,0,10.002\n3,0.0002,10.002\n4,0.0002,10\n";
    let server = sandbox_with("roads.csv", roads).write("nodes.csv", nodes).serve("roads.csv --coords nodes.csv");
    server.load("cabs", [json!({"id": "cab", "node": 1})]);
    for (accuracy, eta, lat) in [("", 515.0, 0.0002), ("NaN", 515.0, 0.0002), ("2", 515.0, 0.0002), ("15", 5.0, 0.0)] {
        let reply = server.get(&format!("cabs/nearest?lat=0.00012&lon=10.001&accuracy={accuracy}")).ok();
        assert_eq!((&reply["results"][0]["eta"], &reply["snapped"]["lat"]), (&json!(eta), &json!(lat)), "{accuracy}");
    }
    let place = json!({"lat": 0.00012, "lon": 10.001, "accuracy": 15});
    assert_eq!(server.post("/v1/route", json!({"origin": {"node": 1}, "destination": place})).ok()["eta"], 5.0);
    assert_eq!(server.put("cabs/monitors/rider", place.clone()).ok()["results"][0]["eta"], 5.0);
    assert_eq!(server.put("cabs/claims/ride", place).is(201)["eta"], 5.0);
}

#[test]
fn only_the_named_objects_are_timed_and_a_claimed_one_too() {
    let server = grid::serve();
    server.load("cabs", (1..100).map(|node| json!({"id": format!("c{node}"), "node": node, "props": {"seats": node}})));
    server.put("cabs/claims/ride", json!({"id": "c90"})).is(201);
    let found = server.nearest("cabs", "node=0&only=c90&only=c2&only=nobody");
    assert_eq!((ids(&found), &found[1]["eta"]), (vec!["c2", "c90"], &json!(f64::from(grid::time(90, 0)) / 1000.0)));
    assert_eq!(ids(&server.nearest("cabs", "node=0&only=c90&only=c2&where=seats.gt.2")), ["c90"]);
    assert_eq!(ids(&server.nearest("cabs", "node=0&only=c90&only=c2&claimed=exclude")), ["c2"]);
    let countdown = server.put("cabs/monitors/rider", json!({"node": 0, "only": ["c90"]})).ok();
    assert_eq!(countdown["results"], json!([found[1]]));
    let many = Value::from_iter((0..1001).map(|number| number.to_string()));
    server.put("cabs/monitors/rider", json!({"node": 0, "only": many})).is_invalid("`only`");
}
