//! Keys, origins, and the refusal to listen openly.

use nearway_testkit::program::Server;
use serde_json::json;

use crate::grid::{self, MAP};

const READ: &str = "r-0123456789abcdef";
const WRITE: &str = "w-0123456789abcdef";

#[test]
fn a_read_key_may_ask_a_write_key_may_change_and_neither_is_logged() {
    let folder = grid::folder();
    folder.write("keys", format!("\u{feff}# ops\r\nread {READ}\r\n\r\n  WRITE\t{WRITE} \r\n"));
    let server = folder.serve(&format!("{MAP} --api-keys keys"));
    let call = |key: &str, method, path, body: &str| server.send(method, path, &[("authorization", key)], body);
    let [read, write] = [format!("Bearer {READ}"), format!("bearer {WRITE}")];
    call(&write, "PUT", "cabs/objects/a", r#"{"node":1}"#).ok();
    let ends = r#"{"origin":{"node":1},"destination":{"node":9}}"#;
    for (method, path, body) in [
        ("GET", "cabs/nearest?node=4", ""),
        ("POST", "cabs/nearest", r#"{"queries":[{"node":4}]}"#),
        ("POST", "cabs/assignments", r#"{"requests":[{"key":"r","node":4}]}"#),
        ("POST", "cabs/along", ends),
        ("POST", "/v1/route", ends),
        ("GET", "/v1/status", ""),
        ("GET", "/v1/roads", ""),
        ("GET", "/v1/query-log", ""),
        ("GET", "/metrics", ""),
    ] {
        assert_eq!(call(&read, method, path, body).status, 200, "{path}");
        for wrong in [&read[..read.len() - 1], &format!("{read}0"), "Bearer ", READ, &format!("Basic {READ}")] {
            call(wrong, method, path, body).fails(401, "unauthorized", "key");
        }
    }
    for (method, path, body) in [
        ("POST", "cabs/assignments", r#"{"requests":[{"key":"r","node":4}],"claim":true}"#),
        ("PUT", "cabs/claims/r", r#"{"node":4}"#),
        ("PUT", "cabs/monitors/m", r#"{"node":4}"#),
        ("POST", "cabs/objects", "[]"),
        ("PATCH", "cabs/objects/a", r#"{"node":2}"#),
        ("POST", "/v1/traffic", "1,2,0"),
        ("PUT", "/v1/profiles", ""),
        ("DELETE", "cabs", ""),
    ] {
        call(&read, method, path, body).fails(403, "forbidden", "write key");
    }
    let cab = call(&read, "GET", "cabs/objects/a", "").ok();
    assert_eq!((&cab["node"], &cab["claim"]), (&json!(1), &json!(null)));
    assert_eq!(["/healthz", "/readyz", "/", "/nowhere"].map(|path| server.get(path).status), [200, 200, 200, 401]);
    assert_eq!(server.get("cabs/events").header("www-authenticate"), Some("Bearer"));
    assert!(!server.process.log().contains("0123456789"));
}

#[test]
fn a_demo_with_keys_prints_requests_that_send_one() {
    let folder = grid::folder();
    folder.write("keys", format!("read {READ}"));
    let server = Server::of(folder.run(&format!("demo --map {MAP} --listen 127.0.0.1:0 --api-keys keys")));
    let output = server.process.output();
    assert_eq!(output.matches(r#"' -H "Authorization: Bearer $KEY""#).count(), 3, "{output}");
    assert!(!output.contains(READ));
}

#[test]
fn a_malformed_request_is_not_logged_as_an_error() {
    let folder = grid::folder();
    let server = folder.serve(MAP);
    assert_eq!(server.get("/v1/status?a=<b>").status, 400);
    server.get("/v1/status").ok();
    assert!(!server.process.log().contains("ERROR"), "{}", server.process.log());
}

#[test]
fn a_faulty_key_file_is_refused_by_its_line_and_never_quoted() {
    let folder = grid::folder();
    for (keys, cause) in [
        ("", "there is no key"),
        ("read fine\nsecret\n", "line 2"),
        ("admin secret", "line 1"),
        ("write secret too", "line 1"),
        ("write secreté", "ASCII"),
        ("read secret\nwrite secret", "both a read key and a write key"),
    ] {
        folder.write("keys", keys);
        let log = folder.run(&format!("serve {MAP} --listen 127.0.0.1:0 --api-keys keys")).fails(1, &["keys", cause]);
        assert!(!log.contains("secret"), "{log}");
    }
    folder.run(&format!("serve {MAP} --listen 127.0.0.1:0 --api-keys keys --no-auth")).fails(2, &["not both"]);
}

#[test]
fn a_page_of_another_site_is_refused_unless_that_site_is_allowed() {
    let server = grid::folder().serve(&format!("{MAP} --allow-origin HTTPS://Ops.example:443/"));
    let from = |method, origin, host| server.send(method, "cabs", &[("origin", origin), ("host", host)], "");
    for (origin, host) in [("http://localhost:7700", "localhost:7700"), ("http://[::1]", "[::1]:80")] {
        assert_eq!(from("PUT", origin, host).header("access-control-allow-origin"), None);
        from("GET", origin, host).ok();
    }
    for (origin, host) in [
        ("https://elsewhere.example", "localhost:7700"),
        ("http://localhost:3000", "localhost:7700"),
        ("https://ops.example.evil.example", "localhost:7700"),
        ("http://ops.example", "localhost:7700"),
        ("null", "localhost:7700"),
        // A name that its owner has pointed at loopback.
        ("http://rebound.example:7700", "rebound.example:7700"),
    ] {
        from("DELETE", origin, host).fails(403, "forbidden", "--allow-origin");
        from("OPTIONS", origin, host).fails(403, "forbidden", "--allow-origin");
    }
    for (method, status) in [("OPTIONS", 204), ("GET", 200), ("POST", 405)] {
        let reply = from(method, "https://ops.example", "localhost:7700");
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (status, Some("https://ops.example")));
    }
}
