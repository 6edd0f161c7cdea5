//! Limits on what one client can make the server hold.

use std::io::Write;

use nearway_testkit::http::{Connection, items};
use nearway_testkit::wait::wait_until;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::grid;

#[test]
fn a_packed_body_is_refused_at_the_byte_that_passes_the_limit_and_not_at_its_end() {
    let server = grid::serve();
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&vec![b' '; (4 << 20) + 1]).and_then(|()| packer.flush()).unwrap();
    let (mut connection, packed) = (Connection::open(server.address).unwrap(), packer.get_ref());
    connection.send_head("POST", "/v1/route", &[], packed.len() + 1000).unwrap();
    connection.send(packed).unwrap();
    connection.receive().unwrap().fails(413, "too_large", "4 MiB");
}

#[test]
fn a_batch_is_refused_at_the_first_query_too_many_without_a_look_at_the_rest() {
    let server = grid::serve();
    let queries = format!(r#"{{"queries":[{}not even JSON"#, r#"{"node":1},"#.repeat(1001));
    server.send("POST", "cabs/nearest", &[], &queries).is_invalid("`queries`: it may have at most 1000 entries");
    server.send("POST", "cabs/assignments", &[], queries.replace("queries", "requests")).is_invalid("`requests`");
}

#[test]
fn streams_beyond_the_cap_are_shed_until_one_is_closed() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum.or(limit.current), ..limit }).unwrap();
    let server = grid::serve();
    server.put("cabs/objects/a", json!({"node": 1})).ok();
    let open = || {
        let mut connection = Connection::open(server.address).unwrap();
        connection.send_head("GET", "cabs/events", &[], 0).unwrap();
        (connection.receive_head().unwrap(), connection)
    };
    let mut streams: Vec<_> = (0..1024).map(|_| open()).collect();
    assert!(streams.iter().all(|(head, _)| head.status == 200));
    let refusal = server.get("cabs/events");
    refusal.fails(429, "overloaded", "1024 streams");
    assert_eq!(refusal.header("retry-after"), Some("1"));
    let metrics = server.get("/metrics");
    for untouched_by_the_refusal in ["nearway_streams 1024", "nearway_request_seconds_count{route=\"events\"} 1024"] {
        assert!(metrics.text().lines().any(|line| line == untouched_by_the_refusal), "{}", metrics.text());
    }
    streams.pop();
    wait_until(|| {
        // The server notices that a reader has gone when it next writes to it.
        server.put("cabs/monitors/m", json!({"node": 1})).ok();
        server.delete("cabs/monitors/m").is(204);
        open().0.status == 200
    });
}

#[test]
fn a_huge_row_spoils_no_other_and_no_refusal_quotes_much() {
    let (server, long, huge) = (grid::serve(), "é".repeat(100_000), "x".repeat(1 << 20));
    let rows = json!([{"id": "a", long: 1}, {"id": huge, "node": 1}, {"id": "c", "node": 1}]);
    let lines = items(&rows).iter().map(|row| format!("{row}\n")).collect::<String>();
    let packed = rmp_serde::to_vec(&rows).unwrap();
    for (media, body) in
        [("json", rows.to_string().into_bytes()), ("x-ndjson", lines.into_bytes()), ("msgpack", packed)]
    {
        let reply =
            server.send("POST", "cabs/objects", &[("Content-Type", &format!("application/{media}"))], body).ok();
        let [quoting, cut] = [0, 1].map(|row| reply["errors"][row]["detail"].as_str().unwrap());
        assert!(quoting.starts_with("unknown field `éé") && quoting.contains("`next`") && quoting.len() < 2100);
        assert_eq!((cut, &reply["accepted"]), ("the row is longer than 1 MiB", &1.into()));
    }
    server.send("POST", "/v1/traffic", &[], format!(r#"{{"{}":1}}"#, huge.repeat(5))).is_invalid("unknown or missing");
}

#[test]
fn unfinished_packed_uploads_hold_no_memory_that_other_writes_need() {
    let server = grid::serve();
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&vec![b' '; 130 << 20]).and_then(|()| packer.flush()).unwrap();
    let start = packer.get_ref().clone();
    packer.write_all(br#"[{"id": "cab", "node": 1}]"#).unwrap();
    let whole = packer.finish().unwrap();
    let uploads = [(); 3].map(|()| {
        let mut connection = Connection::open(server.address).unwrap();
        connection.send_head("POST", "cabs/objects", &[], whole.len()).unwrap();
        connection.send(&start).map(|()| connection).unwrap()
    });
    for mut upload in uploads {
        server.load("cabs", (0..5000).map(|id| json!({"id": id, "node": 1})));
        upload.send(&whole[start.len()..]).unwrap();
        assert_eq!(upload.receive().unwrap().ok()["accepted"], 1);
    }
}
