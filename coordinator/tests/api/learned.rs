//! `/v1/traces` and `/v1/learned`.

use std::ops::Range;

use nearway_testkit::http::{Client, Connection, Reply, assert_error, items};
use serde_json::json;

use crate::grid::{self, MAP};
use crate::support::gzip;

const HEADER: &str = "id,time,lat,lon\n";
const START: usize = 1_700_000_000;

/// Cars that drive the southern row of the grid eastwards, half a minute a block. The rows are in order of time.
fn rows(cars: Range<usize>) -> impl Iterator<Item = (usize, usize, f64, f64)> {
    let (lat, lon) = grid::point(0);
    (0..11).flat_map(move |step| {
        cars.clone().map(move |car| (car, START + 30 * step, lat, lon + 0.001 * (step as f64 + 0.5)))
    })
}

fn table(cars: Range<usize>) -> String {
    HEADER.to_owned()
        + &rows(cars).map(|(id, time, lat, lon)| format!("{id},{time},{lat},{lon:.5}\n")).collect::<String>()
}

fn upload(client: &Client, body: impl AsRef<[u8]>) -> Reply {
    client.send("POST", "/v1/traces", &[], body)
}

/// For now, and for the time of the drives.
fn etas(client: &Client) -> [f64; 2] {
    [None, Some(START)].map(|time| {
        let trip = json!({"origin": {"node": 4}, "destination": {"node": 5}, "depart_at": time});
        client.post("/v1/route", trip).ok()["eta"].as_f64().unwrap()
    })
}

#[test]
fn history_counts_at_once_for_queries_and_monitors_survives_a_kill_and_a_new_map_and_can_be_forgotten() {
    let folder = grid::folder();
    let mut server = folder.serve(&format!("{MAP} --shards 6"));
    let (on_map, nothing) = (etas(&server), json!({"hops": 0, "roads": 0, "error": null, "map_error": null}));
    assert_eq!(server.get("/v1/learned").ok(), nothing);
    server.load("cabs", [json!({"id": "cab", "node": 4})]);
    server.put("cabs/monitors/rider", json!({"node": 5, "min_change": 0})).ok();
    assert_eq!(upload(&server, gzip(table(0..200).as_bytes())).ok()["accepted"], 2200);
    let (learned, summary) = (etas(&server), server.get("/v1/learned").ok());
    assert!(learned[0] > on_map[0] && learned[1] > 1.3 * on_map[1], "{learned:?}, from {on_map:?}");
    assert_eq!((&summary["hops"], &summary["roads"]), (&json!(2000), &json!(11)));
    assert!(summary["error"]["median"].as_f64() < summary["map_error"]["median"].as_f64(), "{summary}");
    assert_eq!(server.metric("learned_hops"), 2000.0);
    nearway_testkit::wait::wait_until(|| {
        server.get("cabs/monitors/rider").ok()["results"][0]["eta"] == etas(&server)[0]
    });
    assert_eq!(items(&server.objects("cabs")).len(), 1);

    server.process.kill();
    let server = folder.serve(&format!("{MAP} --shards 2"));
    let by_id: String = (0..200).map(|car| table(car..car + 1)).collect();
    let again = upload(&server, by_id).ok();
    assert_eq!((&again["accepted"], &again["stale"]), (&json!(0), &json!(2200)));
    assert_eq!((etas(&server)[1], server.get("/v1/learned").ok()), (learned[1], summary));
    server.delete("/v1/learned").is(204);
    assert_eq!((etas(&server), server.get("/v1/learned").ok()), (on_map, nothing));
}

#[test]
fn bad_rows_are_counted_and_named_and_an_upload_that_breaks_off_teaches_nothing() {
    let server = grid::serve();
    let bad = "a,,41.1,-8.6\na,1700000009,41.1,-8.6\na,1700000009,41.1,-8.6\na,1700000001,41.1,-8.6\n\
        a,1700000020,10,10\na,4000000000,41.1,-8.6\n,1700000030,41.1,-8.6\n";
    let reply = upload(&server, format!("{HEADER}{bad}")).ok();
    assert_eq!([&reply["accepted"], &reply["stale"], &reply["rejected"]], [1, 2, 4]);
    let expected = [("invalid_request", "`time`"), ("off_road", ""), ("future_time", ""), ("invalid_request", "id")];
    items(&reply["errors"]).iter().zip(expected).for_each(|(error, (code, cause))| assert_error(error, code, cause));

    let long = table(0..30_000);
    let packed = gzip(long.as_bytes());
    upload(&server, &packed[..packed.len() - 9]).is_invalid("not whole gzip");
    let mut cut_off = Connection::open(server.address).unwrap();
    cut_off.send_head("POST", "/v1/traces", &[], long.len() + 1).unwrap();
    cut_off.send(long.as_bytes()).unwrap();
    drop(cut_off);
    // JSON lines, long enough to be read as they arrive.
    let padding = " ".repeat(8000);
    let line = |(id, time, lat, lon)| format!("{}{padding}\n", json!({"id": id, "time": time, "lat": lat, "lon": lon}));
    assert_eq!(upload(&server, rows(0..100).map(line).collect::<String>()).ok()["accepted"], 1100);
    assert_eq!(server.get("/v1/learned").ok()["hops"], 1000);
}
