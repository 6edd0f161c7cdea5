//! OSRM's API.

use nearway_testkit::http::items;
use nearway_testkit::program::Server;
use serde_json::{Value, json};

use crate::grid::{self, BLOCK, ISLAND, MAP};
use crate::support::sandbox_with;

fn at(nodes: &[usize]) -> String {
    nodes.iter().map(|&node| format!("{},{}", grid::point(node).1, grid::point(node).0)).collect::<Vec<_>>().join(";")
}

fn ask(server: &Server, service: &str, rest: &str) -> Value {
    server.get(&format!("/{service}/v1/driving/{rest}")).ok()
}

fn seconds(from: usize, to: usize) -> f64 {
    (f64::from(grid::time(from, to)) / 100.0).round() / 10.0
}

fn column(list: &Value, pointer: &str) -> Value {
    items(list).iter().map(|item| item.pointer(pointer).cloned().unwrap_or_default()).collect()
}

fn sum(list: &Value) -> f64 {
    items(list).iter().map(|value| value.as_f64().unwrap()).sum()
}

fn block(options: &str) -> Server {
    sandbox_with("block.osm", BLOCK).serve(&format!("block.osm --shards 2 {options}"))
}

#[test]
fn a_table_has_the_true_times_in_the_order_asked_and_follows_traffic() {
    let (server, nodes) = (grid::serve(), [0, 143, 70, 1]);
    let table = ask(&server, "table", &format!("{}?sources=2;0&destinations=1%3B3%3B1", at(&nodes)));
    assert_eq!(table["durations"], json!([70, 0].map(|from| [143, 1, 143].map(|to| seconds(from, to)))));
    assert_eq!(column(&table["sources"], "/location/1"), json!([41.105, 41.1]));
    server.send("POST", "/v1/traffic", &[], r#"{"updates":[{"from_node":0,"to_node":1,"seconds":0.5}]}"#).ok();
    let table = ask(&server, "table", &format!("{}?annotations=distance,duration&skip_waypoints=true", at(&[0, 1])));
    assert_eq!((&table["durations"][0], &table["distances"][0]), (&json!([0.0, 0.5]), &json!([0.0, 83.8])));
    assert!(table["sources"].is_null());
    let leg = &ask(&server, "route", &format!("{}?annotations=true", at(&[0, 1])))["routes"][0]["legs"][0];
    let annotation = ["duration", "nodes", "datasources"].map(|name| &leg["annotation"][name]);
    assert_eq!(json!(annotation), json!([[0.5], [0, 1], [1]]));
    assert_eq!(server.metric(r#"request_seconds_count{route="osrm_table"}"#), 2.0);
}

#[test]
fn a_cell_without_a_route_is_null_or_goes_by_the_fallback_speed() {
    let server = grid::serve();
    let table = |options: &str| ask(&server, "table", &format!("{}?snapping=any&{options}", at(&[0, ISLAND])));
    assert_eq!(table("")["durations"], json!([[0.0, null], [null, 0.0]]));
    let estimated = table("fallback_speed=10&scale_factor=2&annotations=duration,distance&sources=0");
    assert_eq!((&estimated["durations"], &estimated["distances"]), (&json!([[0.0, 266.9]]), &json!([[0.0, 1334.3]])));
    assert_eq!(estimated["fallback_speed_cells"], json!([[0, 1]]));
}

#[test]
fn steps_name_each_street_and_turn_and_add_up() {
    let route = ask(&block("--drive-on left"), "route", "10.001,0;10.005,0.002?steps=true&geometries=geojson");
    let leg = &route["routes"][0]["legs"][0];
    assert_eq!(column(&leg["steps"], "/name"), json!(["Ring Street", "Spur Road", "Spur Road"]));
    assert_eq!(column(&leg["steps"], "/maneuver/type"), json!(["depart", "turn", "arrive"]));
    let turn = &leg["steps"][1];
    let maneuver = json!({"type": "turn", "modifier": "right", "location": [10.002, 0.002], "bearing_before": 0, "bearing_after": 90});
    let junction = json!({"location": [10.002, 0.002], "bearings": [90, 180, 270], "entry": [true, false, true], "in": 1, "out": 0});
    assert_eq!((&turn["maneuver"], &turn["intersections"]), (&maneuver, &json!([junction])));
    assert_eq!((&turn["driving_side"], &leg["summary"]), (&json!("left"), &json!("Ring Street, Spur Road")));
    for total in ["duration", "distance"] {
        assert!(
            (sum(&column(&leg["steps"], &format!("/{total}"))) - leg[total].as_f64().unwrap()).abs() < 0.15,
            "{leg}"
        );
    }
}

#[test]
fn a_roundabout_is_one_step_that_counts_its_exits() {
    let ring = BLOCK.replace(r#"k="oneway" v="yes""#, r#"k="junction" v="roundabout""#).replace(
        "</osm>",
        r#"<node id="6" lat="0" lon="9.998"/> <node id="7" lat="0" lon="10.004"/>
           <way id="3"><nd ref="6"/><nd ref="1"/><tag k="highway" v="residential"/></way>
           <way id="4"><nd ref="2"/><nd ref="7"/><tag k="highway" v="residential"/></way></osm>"#,
    );
    let server = sandbox_with("ring.osm", ring).serve("ring.osm");
    let steps = &ask(&server, "route", "9.999,0;10.005,0.002?steps=true")["routes"][0]["legs"][0]["steps"];
    assert_eq!(column(steps, "/maneuver/type"), json!(["depart", "roundabout", "exit roundabout", "arrive"]));
    assert_eq!((column(steps, "/maneuver/exit"), &steps[1]["name"]), (json!([null, 2, 2, null]), &json!("Spur Road")));
}

#[test]
fn a_route_turns_round_at_a_waypoint_only_if_it_may_and_bearings_are_kept() {
    let server = block("");
    let route = |rest: &str| ask(&server, "route", rest)["routes"][0].take();
    let there_and_back = "10.003,0.002;10.004,0.002;10.003,0.002";
    assert_eq!(route(&format!("{there_and_back}?continue_straight=false"))["distance"], 222.4);
    assert_eq!(route(there_and_back)["distance"], 667.2);
    let merged = route(&format!("{there_and_back}?continue_straight=false&waypoints=0;2&steps=true"));
    assert_eq!(column(&merged["legs"], "/steps/1/maneuver/modifier"), json!(["uturn"]));
    assert_eq!(route("10.004,0.002;10.003,0.002?bearings=270,10;")["distance"], 111.2);
    assert_eq!(route("10.004,0.002;10.003,0.002?bearings=90,10;")["distance"], 556.0);
    // No road at the point runs north, so the nearest that does is taken.
    let north = ask(&server, "nearest", "10.004,0.002?bearings=0,20");
    assert_eq!(
        (&north["waypoints"][0]["nodes"], &north["waypoints"][0]["name"]),
        (&json!([2, 3]), &json!("Ring Street"))
    );
    assert_eq!(
        column(&ask(&server, "nearest", "10.0021,0.0005?number=2")["waypoints"], "/nodes"),
        json!([[2, 3], [1, 2]])
    );
}

#[test]
fn a_junction_in_six_digits_is_that_junction_and_not_the_start_of_a_one_way_street() {
    let map = BLOCK.replace(r#"id="3" lat="0.002" lon="10.002""#, r#"id="3" lat="0.002" lon="10.0020004""#);
    let server = sandbox_with("block.osm", map).serve("block.osm");
    let reply = ask(
        &server,
        "route",
        "10.001,0;10.002,0.002;10.005,0.002?annotations=nodes&annotations=speed&bearings=90.4,0;;",
    );
    assert_eq!(column(&reply["routes"][0]["legs"], "/annotation/nodes"), json!([[1, 2, 3], [3, 5]]));
}

#[test]
fn places_leave_a_small_network_unless_all_are_on_it_or_their_radius_keeps_them() {
    let island = r#"<node id="6" lat="0.1" lon="10"/> <node id="7" lat="0.1" lon="10.2"/>
        <way id="3"><nd ref="6"/><nd ref="7"/><tag k="highway" v="primary"/><tag k="name" v="Coast Road"/></way>
        <node id="8" lat="0.002" lon="10.2"/><way id="4"><nd ref="5"/><nd ref="8"/><tag k="highway" v="primary"/></way></osm>"#;
    let server = sandbox_with("two.osm", BLOCK.replace("</osm>", island)).serve("two.osm");
    let names = |rest: &str| column(&ask(&server, "table", rest)["sources"], "/name");
    assert_eq!(names("10.004,0.1;10.005,0.1"), json!(["Coast Road", "Coast Road"]));
    assert_eq!(names("10.004,0.1;10.001,0"), json!(["Spur Road", "Ring Street"]));
    assert_eq!(names("10.004,0.1;10.001,0?radiuses=50;"), json!(["Coast Road", "Ring Street"]));
}

#[test]
fn every_form_of_coordinates_and_of_lines_means_the_same() {
    let server = block("");
    let line = |rest: &str| ask(&server, "route", rest)["routes"][0]["geometry"].take();
    // From 10.001, 0 to 10.002, 0.001. The question mark stands for no change.
    for coordinates in [
        "10.001,0;10.002,0.001.json",
        "10.001%2C0%3B10.002%2C1e-3",
        "polyline(?gi%60|@gEgE)",
        "polyline6%28%3FoelaRo}@o}@%29",
    ] {
        assert_eq!(line(&format!("{coordinates}?overview=full")), "?gi`|@?gEgE?", "{coordinates}");
    }
    assert_eq!(line("10.001,0;10.002,0.001?geometries=polyline6"), "?oelaR?o}@o}@?");
    let length = |overview| {
        let reply = ask(&grid::serve(), "route", &format!("{}?geometries=geojson&overview={overview}", at(&[0, 143])));
        items(&reply["routes"][0]["geometry"]["coordinates"]).len()
    };
    assert!((3..length("full")).contains(&length("simplified")));
    assert!(line("10.001,0;10.002,0.001?overview=false").is_null());
}

#[test]
fn a_trip_is_the_best_of_all_orders_and_keeps_its_ends() {
    let (server, nodes) = (grid::serve(), [5, 130, 18, 97]);
    let orders = [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]].map(|[a, b, c]| [0, a, b, c, 0]);
    let time = |order: &[usize]| order.windows(2).map(|pair| grid::time(nodes[pair[0]], nodes[pair[1]])).sum::<u32>();
    let round = orders.iter().map(|order| &order[..]).min_by_key(|order| time(order));
    let open = orders.iter().map(|order| &order[..4]).filter(|order| order[3] == 3).min_by_key(|order| time(order));
    for (options, best) in [("", round.unwrap()), ("roundtrip=false&source=first&destination=last", open.unwrap())] {
        let reply = ask(&server, "trip", &format!("{}?{options}", at(&nodes)));
        let places = [0, 1, 2, 3].map(|stop| best.iter().position(|&it| it == stop));
        assert_eq!(column(&reply["waypoints"], "/waypoint_index"), json!(places));
        assert!((reply["trips"][0]["duration"].as_f64().unwrap() - f64::from(time(best)) / 1000.0).abs() < 0.051);
        assert_eq!(items(&reply["trips"][0]["legs"]).len(), best.len() - 1);
    }
}

#[test]
fn a_match_has_a_leg_between_each_two_fixes_and_is_split_at_a_long_gap() {
    let server = block("");
    let trace = "10.0005,0.00002;10.0015,0;11,1;10.002,0.001;10.003,0.002;10.005,0.002";
    let matched = |options: &str| ask(&server, "match", &format!("{trace}?{options}"));
    let whole = matched("");
    assert_eq!(column(&whole["tracepoints"], "/waypoint_index"), json!([0, 1, null, 2, 3, 4]));
    assert_eq!(column(&whole["matchings"][0]["legs"], "/distance"), json!([111.2, 166.8, 222.4, 222.4]));
    let route = ask(&server, "route", "10.0005,0;10.005,0.002");
    assert!(
        (whole["matchings"][0]["duration"].as_f64().unwrap() - route["routes"][0]["duration"].as_f64().unwrap()).abs()
            < 0.11
    );
    assert_eq!(column(&matched("waypoints=0;3;5")["matchings"][0]["legs"], "/distance"), json!([278.0, 444.8]));
    let times = "timestamps=0;15;25;40;900;930";
    assert_eq!(column(&matched(times)["tracepoints"], "/matchings_index"), json!([0, 0, null, 0, 1, 1]));
    assert_eq!(column(&matched(times)["matchings"], "/distance"), json!([278.0, 222.4]));
    assert_eq!(items(&matched(&format!("{times}&gaps=ignore"))["matchings"]).len(), 1);
}

#[test]
fn bad_requests_get_the_code_of_osrm_and_their_cause() {
    let (server, two) = (grid::serve(), at(&[0, 5]));
    let cases = [
        ("/route", "InvalidUrl", "must have the form"),
        ("/route/v1/driving/", "InvalidUrl", "must have the form"),
        ("/tile/v1/driving/*", "InvalidService", "table, route"),
        ("/route/v2/driving/*", "InvalidVersion", "v1"),
        ("/route/v1/driving/*;nan,0", "InvalidQuery", "coordinate 2"),
        ("/route/v1/driving/*;0,91", "InvalidValue", "coordinate 2"),
        ("/route/v1/driving/polyline(~~~~~~~~~~~~~~~~~~~~~~~~??)", "InvalidQuery", "polyline"),
        ("/route/v1/driving/polyline(???)", "InvalidQuery", "polyline"),
        ("/route/v1/driving/*.flatbuffers", "InvalidOptions", "json"),
        ("/route/v1/driving/0,0", "InvalidOptions", "at least two"),
        ("/route/v1/driving/*?sources=0", "InvalidQuery", "\"sources\""),
        ("/route/v1/driving/*?steps=yes", "InvalidQuery", "`steps`"),
        ("/route/v1/driving/*?annotations=colour", "InvalidQuery", "colour"),
        ("/route/v1/driving/*?radiuses=5", "InvalidOptions", "1 elements for 2"),
        ("/route/v1/driving/*?radiuses=-1;", "InvalidQuery", "`radiuses`"),
        ("/route/v1/driving/*?bearings=361,5;", "InvalidOptions", "`bearings`"),
        ("/route/v1/driving/*?exclude=toll", "InvalidOptions", "`exclude`"),
        ("/route/v1/driving/*?approaches=curb;", "InvalidOptions", "`approaches`"),
        ("/route/v1/driving/*?waypoints=1;0", "InvalidValue", "`waypoints`"),
        ("/route/v1/driving/*;0,0?radiuses=;;500", "NoSegment", "for coordinate 2"),
        ("/route/v1/driving/*;-8.6,41.112?snapping=any", "NoRoute", "no route"),
        ("/trip/v1/driving/*;-8.6,41.112?snapping=any", "NoTrips", "no trip"),
        ("/table/v1/driving/*?destinations=2", "InvalidOptions", "`destinations`"),
        ("/table/v1/driving/*?scale_factor=0", "InvalidOptions", "`scale_factor`"),
        ("/nearest/v1/driving/0,0?number=0", "InvalidOptions", "`number`"),
        ("/nearest/v1/driving/0,0?number=1001", "TooBig", "1000"),
        ("/match/v1/driving/*?timestamps=9;8", "InvalidValue", "`timestamps`"),
        ("/match/v1/driving/0,0;0,0.001", "NoMatch", "no two fixes"),
        (&format!("/trip/v1/driving/{}", ["0,0"; 1001].join(";")), "TooBig", "at most 1000"),
        (&format!("/table/v1/driving/{}", ["0,0"; 3200].join(";")), "TooBig", "10000000 cells"),
    ];
    for (path, code, cause) in cases {
        let reply = server.get(&path.replace('*', &two)).is(400);
        assert!(reply["code"] == code && reply["message"].as_str().unwrap().contains(cause), "{path:.80}: {reply}");
    }
    assert_eq!(server.send("POST", &format!("/route/v1/driving/{two}"), &[], "").is(405)["code"], "MethodNotAllowed");
    assert_eq!(server.metric("panics_total"), 0.0);
}

#[test]
fn a_read_key_may_stand_in_the_path_and_is_never_shown() {
    let folder = grid::folder();
    folder.write("keys", "read r/0123456789abcdef\nwrite w-0123456789abcdef\n");
    let server = folder.serve(&format!("{MAP} --api-keys keys"));
    let (route, header) = (format!("/route/v1/car/{}", at(&[0, 5])), [("authorization", "Bearer w-0123456789abcdef")]);
    server.send("GET", &route, &header, "").ok();
    for (path, status) in [
        (format!("/key/r%2F0123456789abcdef{route}"), 200),
        (format!("/key/r%2F0123456789abcdef/{route}"), 200),
        (route.clone(), 401),
        (format!("/key/x-0123456789abcdef{route}"), 401),
        (format!("/key/w-0123456789abcdef{route}"), 403),
        ("/key/r%2F0123456789abcdef/v1/status".into(), 400),
        ("/key/r%2F0123456789abcdef".into(), 400),
    ] {
        let reply = server.get(&path).is(status);
        assert!(reply["code"].is_string() && !reply.to_string().contains("0123456789"), "{path}: {reply}");
    }
    assert!(!(server.process.log() + server.send("GET", "/metrics", &header, "").text()).contains("0123456789abcdef"));
}
