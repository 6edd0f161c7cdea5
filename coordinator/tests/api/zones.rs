//! Zones, their queues and their events.

use nearway_map::Timestamp;
use nearway_testkit::events::Events;
use nearway_testkit::http::{Client, ids, items};
use nearway_testkit::wait::wait_until;
use serde_json::{Value, json};

use crate::grid::{self, ISLAND, MAP};
use crate::ride::paged;

/// A box around the nodes between two corners, which passes 22 m south of the first.
pub fn around(south_west: usize, north_east: usize, margin: f64) -> Value {
    let ((south, west), (north, east)) = (grid::point(south_west), grid::point(north_east));
    let [west, south, east, north] = [west - 2e-4, south - 2e-4, east + 2e-4, north + 2e-4];
    let ring = [[west, south], [east, south], [east, north], [west, north], [west, south]];
    json!({"geometry": {"type": "Polygon", "coordinates": [ring]}, "margin": margin})
}

/// Such as `enter a cab`.
fn next(events: &mut Events) -> String {
    let (kind, data) = events.read().unwrap();
    format!("{kind} {} {}", data["zone"].as_str().unwrap_or(""), data["id"].as_str().unwrap_or("")).trim().into()
}

fn drive(server: &Client, id: &str, node: usize) {
    server.load("cabs", [json!({"id": id, "node": node})]);
}

#[test]
fn an_object_enters_by_its_fix_and_leaves_beyond_the_margin_or_with_its_end() {
    let server = grid::serve();
    drive(&server, "early", 26);
    let mut events = Events::open(&server, "cabs/zone-events?zone=a");
    server.put("cabs/zones/a", around(26, 39, 50.0)).ok();
    server.put("cabs/zones/b", around(0, 143, 0.0)).ok();
    assert_eq!(next(&mut events), "enter a early");
    let (lat, lon) = grid::point(26);
    let stand = |metres: f64| {
        server.put("cabs/objects/cab", json!({"lat": lat - (22.2 + metres) / 111_195.0, "lon": lon})).ok()
    };
    assert_eq!(stand(5.0)["zones"]["a"], Value::Null);
    let entered = stand(-5.0);
    assert_eq!(events.read().unwrap(), ("enter".into(), json!({"zone": "a", "id": "cab", "time": entered["time"]})));
    assert_eq!(stand(45.0)["zones"]["a"], entered["time"]);
    assert_eq!((stand(55.0)["zones"]["a"].clone(), next(&mut events)), (Value::Null, "exit a cab".into()));
    server.delete("cabs/objects/early").is(204);
    assert_eq!(next(&mut events), "exit a early");
    drive(&server, "cab", 27);
    server.delete("cabs/zones/a").is(204);
    server.put("cabs/zones/a", around(26, 39, 0.0)).ok();
    server.put("cabs", json!({"ttl": 0.001})).ok();
    assert_eq!([(); 4].map(|()| next(&mut events)), ["enter a cab", "exit a cab", "enter a cab", "exit a cab"]);
    server.delete("cabs").is(204);
    assert_eq!(events.read(), None);
}

#[test]
fn a_stream_goes_on_after_a_kill_and_names_a_gap() {
    let folder = grid::folder();
    let mut server = folder.serve(MAP);
    server.put("cabs/zones/a", around(0, 1, 0.0)).ok();
    let mut events = Events::open(&server, "cabs/zone-events");
    drive(&server, "cab", 0);
    assert_eq!(next(&mut events), "enter a cab");
    drive(&server, "cab", 9);
    server.process.kill();
    let server = folder.serve(MAP);
    drive(&server, "cab", 1);
    let resume = |id: &str| Events::open_with(&server, "cabs/zone-events", &[("Last-Event-ID", id)]);
    let mut later = resume(&events.last_id);
    assert_eq!([(); 2].map(|()| next(&mut later)), ["exit a cab", "enter a cab"]);
    server.delete("cabs").is(204);
    server.put("cabs/zones/a", around(0, 1, 0.0)).ok();
    let mut other = resume(&later.last_id);
    assert_eq!(next(&mut other), "gap");
    drive(&server, "new", 0);
    assert_eq!(next(&mut other), "enter a new");
    wait_until(|| server.metric("zone_events_total{event=\"gap\"}") == 1.0);
    server.send("GET", "cabs/zone-events", &[("Last-Event-ID", "7")], "").is_invalid("Last-Event-ID");
}

#[test]
fn a_queue_claim_takes_the_first_that_it_could_take_and_zones_filter_every_search() {
    let server = grid::serve();
    server.put("cabs/zones/rank", around(24, ISLAND + 11, 0.0)).ok();
    server.put("cabs/zones/pit", around(24, 24, 0.0)).ok();
    let cab = |place: i64, node: usize| json!({"id": format!("cab-{}", 999 - place), "node": node, "time": Timestamp::now().0 / 1000 - 9000 + 10 * place, "props": {"place": place}});
    server.load(
        "cabs",
        (0..100).map(|place| cab(place, ISLAND)).chain([cab(100, 143), cab(101, 24), cab(102, 25), cab(-1, 0)]),
    );
    let queue = paged(&server, "cabs/zones/rank/objects", "objects");
    assert!(queue.iter().map(|it| it["props"]["place"].as_i64().unwrap()).eq(0..103));
    assert!(queue.iter().all(|it| it["since"] == it["time"]));
    assert_eq!(ids(&server.nearest("cabs", "node=25&zone=rank&not_zone=pit")), ["cab-897", "cab-899"]);
    let watched = server.put("cabs/monitors/pit", json!({"node": 0, "zone": "pit"})).ok();
    assert_eq!(ids(&watched["results"]), ["cab-898"]);
    let requests = json!([{"key": "a", "node": 0, "zone": ["pit"]}, {"key": "b", "node": 0, "zone": ["typo"]}]);
    let assigned = server.post("cabs/assignments", json!({"requests": requests})).ok();
    assert_eq!((ids(&assigned["assignments"]), &assigned["errors"][0]["code"]), (vec!["cab-898"], &json!("not_found")));

    let claim = |key: &str| {
        server.put(&format!("cabs/claims/{key}"), json!({"node": 25, "zone": ["rank"], "order": "queue", "lease": 600}))
    };
    assert_eq!(["a", "b", "c"].map(|key| claim(key).is(201)["id"].clone()), ["cab-899", "cab-898", "cab-897"]);
    claim("d").fails(409, "none_available", "3 claimed, 1 kept out");
    server.put("cabs/claims/e", json!({"node": 0, "order": "queue"})).is_invalid("exactly one `zone`");
    server.get("cabs/nearest?node=0&not_zone=typo").fails(404, "not_found", "typo");
    server.get("cabs/zones/typo/objects").fails(404, "not_found", "typo");
}

#[test]
fn zones_come_in_bulk_and_an_invalid_one_is_refused_with_its_cause() {
    let server = grid::serve();
    let polygon = |ring: Value| json!({"type": "Polygon", "coordinates": [ring]});
    for (geometry, cause) in [
        (polygon(json!([[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]])), "self-intersection"),
        (polygon(json!([[0, 0], [1, 1], [1, 0], [0, 1]])), "not closed"),
        (polygon(json!([[0, 0], [1, 1], [0, 0]])), "at least 4"),
        (polygon(json!([[0, 0], [500_000, 1], [1, 0], [0, 0]])), "degrees"),
        (json!({"type": "MultiPolygon", "coordinates": []}), "needs a ring"),
        (polygon(json!([[41.1, -8.6], [41.11, -8.6], [41.1, -8.59], [41.1, -8.6]])), "longitude must come before"),
        (Value::Null, "Polygon"),
        (json!({"type": "Point", "coordinates": [0, 0]}), "Polygon"),
    ] {
        server.put("cabs/zones/a", json!({"geometry": geometry})).is_invalid(cause);
    }
    let feature = |properties: Value, node| json!({"type": "Feature", "properties": properties, "geometry": around(0, node, 0.0)["geometry"]});
    let features = [
        json!({"Name": "a/b\n"}),
        json!({"id": 7, "margin": 3}),
        json!({"code": "x"}),
        json!({"id": "7"}),
        json!({"name": "z"}),
    ];
    let body = json!({"type": "FeatureCollection", "features": Vec::from_iter(features.into_iter().zip(1..).map(|(it, node)| feature(it, node)))});
    let report = server.post("cabs/zones", body.clone()).ok();
    assert_eq!(
        (&report["accepted"], Vec::from_iter(items(&report["errors"]).iter().map(|it| it["row"].clone()))),
        (&json!(3), vec![json!(3), json!(4)])
    );
    assert_eq!(server.post("cabs/zones?id_column=code", body).ok()["accepted"], 1);
    assert_eq!(ids(&paged(&server, "cabs/zones", "zones").into()), ["7", "a/b\n", "x", "z"]);
    let (lat, lon) = grid::point(3);
    assert_eq!(ids(&server.get(&format!("cabs/zones?lat={lat}&lon={lon}")).ok()["zones"]), ["x", "z"]);
    assert_eq!(
        server.get("cabs/zones/7").ok(),
        json!({"id": "7", "margin": 3.0, "geometry": around(0, 2, 0.0)["geometry"]})
    );
    server.post("copy/zones", server.get("cabs/zones").ok()).ok();
    assert_eq!(server.get("copy/zones").ok(), server.get("cabs/zones").ok());
    server.delete("cabs/zones/typo").fails(404, "not_found", "typo");
    grid::folder().serve("grid.csv").put("cabs/zones/a", around(0, 1, 0.0)).is_invalid("no coordinates");
}

#[test]
fn a_hole_is_outside_however_it_is_wound() {
    let server = grid::serve();
    server.load("cabs", [0, 13, 26].map(|node| json!({"id": node, "node": node})));
    for reversed in [[false, false], [false, true], [true, false], [true, true]] {
        let mut rings =
            [around(0, 26, 0.0), around(13, 13, 0.0)].map(|it| items(&it["geometry"]["coordinates"][0]).to_vec());
        rings.iter_mut().zip(reversed).filter(|it| it.1).for_each(|(ring, _)| ring.reverse());
        let feature = json!({"type": "Feature", "id": "a", "geometry": {"type": "Polygon", "coordinates": rings}});
        assert_eq!(server.post("cabs/zones?margin=0", feature).ok()["accepted"], 1);
        assert_eq!(ids(&server.nearest("cabs", "node=0&zone=a")), ["0", "26"]);
    }
}

#[test]
fn a_restore_keeps_the_queues_and_gives_every_reader_a_gap() {
    let folder = grid::folder();
    let server = folder.serve(MAP);
    server.put("cabs/zones/a", around(0, 1, 0.0)).ok();
    let mut events = Events::open(&server, "cabs/zone-events");
    drive(&server, "cab", 0);
    let queue = server.get("cabs/zones/a/objects").ok();
    folder.write("backup", server.get("/v1/backup").bytes);
    drive(&server, "cab", 9);
    assert_eq!([(); 2].map(|()| next(&mut events)), ["enter a cab", "exit a cab"]);
    folder.run("restore backup --data-dir copy").succeeds();
    let copy = folder.serve(&format!("{MAP} --data-dir copy"));
    assert_eq!(copy.get("cabs/zones/a/objects").ok(), queue);
    [9, 0].into_iter().for_each(|node| drive(&copy, "cab", node));
    assert_eq!(next(&mut Events::open_with(&copy, "cabs/zone-events", &[("Last-Event-ID", &events.last_id)])), "gap");
}
