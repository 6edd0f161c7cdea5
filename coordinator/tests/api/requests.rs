//! What every reply has: a request id, a line in the log if it was slow, and compression if its client asks.

use std::io::Read;

use serde_json::json;

use crate::grid::{self, MAP};

#[test]
fn a_request_id_is_echoed_or_made_and_names_a_slow_request_in_the_log() {
    let mut server = grid::folder().serve(&format!("{MAP} --slow-request 0"));
    let id = |path, headers: &[(&str, &str)]| {
        server.send("GET", path, headers, "").header("x-request-id").unwrap().to_owned()
    };
    let made = ["/healthz", "/nowhere", "/route/v1/car/1"].map(|path| id(path, &[]));
    assert!(made[0] != made[1] && made[1] != made[2]);
    assert_eq!(id("/healthz", &[("X-Request-Id", "a b\"")]).len(), made[0].len());
    assert_eq!(id("/v1/status", &[("X-Request-Id", "ride-17")]), "ride-17");
    server.process.await_log("ride-17");
    let log = server.process.log();
    let line = log.lines().find(|line| line.contains("ride-17")).unwrap();
    let field = |name| line.split(' ').find_map(|pair| pair.strip_prefix(name)?.parse::<f64>().ok()).unwrap();
    let [seconds, waited, worked] = ["seconds=", "waited=", "worked="].map(field);
    assert!(line.contains("status") && worked > 0.0 && (waited + worked - seconds).abs() < 1e-9, "{line}");
}

#[test]
fn long_replies_are_compressed_for_clients_that_ask() {
    let server = grid::serve();
    server.load("cabs", (0..2000).map(|id| json!({"id": id, "node": id % 100})));
    let get = |path, codings| server.send("GET", path, &[("Accept-Encoding", codings)], "");
    for path in ["cabs/objects?limit=50", "cabs/objects?limit=2000", "/v1/backup"] {
        let (plain, packed, mut unpacked) = (get(path, "br, gzip;q=0"), get(path, "br, GZIP;q=0.5"), Vec::new());
        assert_eq!([plain.header("content-encoding"), packed.header("content-encoding")], [None, Some("gzip")]);
        assert_eq!(plain.header("vary"), Some("Accept-Encoding"));
        flate2::read::GzDecoder::new(&packed.bytes[..]).read_to_end(&mut unpacked).unwrap();
        assert!(unpacked == plain.bytes && packed.bytes.len() < plain.bytes.len() / 2, "{path}");
    }
    assert_eq!(get("cabs/nearest?node=1&k=1", "gzip").header("content-encoding"), None);
}
