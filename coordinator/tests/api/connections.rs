//! What browsers, proxies and uptime checkers send, byte by byte.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use nearway_testkit::program::Server;
use nearway_testkit::wait::{TIMEOUT, wait_until};
use serde_json::json;

use crate::grid::{self, MAP};

const EVENTS: &str = "/v1/collections/cabs/events";

fn send(server: &Server, request: &str) -> TcpStream {
    let mut socket = TcpStream::connect(server.address).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket.write_all(format!("{request}\r\n\r\n").as_bytes()).unwrap();
    socket
}

fn read_until(socket: &mut TcpStream, end: &str) -> String {
    let (mut bytes, mut byte) = (Vec::new(), [0]);
    while !bytes.ends_with(end.as_bytes()) {
        socket.read_exact(&mut byte).unwrap();
        bytes.extend(byte);
    }
    String::from_utf8(bytes).unwrap()
}

#[test]
fn without_keys_a_foreign_host_is_refused_unless_its_site_is_allowed() {
    let folder = grid::folder();
    let status = |server: &Server, host: &str| {
        read_until(&mut send(server, &format!("GET /v1/collections HTTP/1.1\r\nHost: {host}")), "\r\n")[9..12]
            .to_owned()
    };
    let server = folder.serve(&format!("{MAP} --allow-origin https://ops.example"));
    for host in ["localhost:7700", "LOCALHOST.", "a.localhost", "127.0.0.1", "[::1]:80", "ops.example"] {
        assert_eq!(status(&server, host), "200", "{host}");
    }
    for host in ["evil.example:7700", "localhost.evil.example", "127.0.0.1.evil.example", "notlocalhost"] {
        assert_eq!(status(&server, host), "403", "{host}");
    }
    server.stop();
    assert_eq!(status(&folder.serve(&format!("{MAP} --no-auth")), "fleet.example"), "200");
}

#[test]
fn head_of_a_stream_ends_and_leaves_the_connection_usable() {
    let server = grid::serve();
    server.put("cabs", json!({})).ok();
    let mut socket = send(
        &server,
        &format!("HEAD {EVENTS} HTTP/1.1\r\nHost: localhost\r\n\r\nGET /healthz HTTP/1.1\r\nHost: localhost"),
    );
    let head = read_until(&mut socket, "\r\n\r\n");
    assert!(head.starts_with("HTTP/1.1 200") && head.contains("text/event-stream"), "{head}");
    assert!(read_until(&mut socket, "}").starts_with("HTTP/1.1 200"));
    assert_eq!(server.metric("streams"), 0.0);
}

#[test]
fn a_stream_has_no_chunks_in_http_1_0_and_lasts_until_its_reader_has_really_left() {
    let server = grid::serve();
    server.put("cabs", json!({})).ok();
    let mut socket = send(&server, &format!("GET {EVENTS} HTTP/1.0"));
    assert!(!read_until(&mut socket, "\r\n\r\n").contains("chunked"));
    assert_eq!(read_until(&mut socket, "\n\n"), ":\n\n");
    socket.shutdown(Shutdown::Write).unwrap();
    assert_eq!(read_until(&mut socket, "\n\n"), ": keep-alive\n\n");
    server.put("cabs/monitors/m", json!({"node": 1})).ok();
    read_until(&mut socket, "event: result\ndata: {");
    drop(socket);
    wait_until(|| server.metric("streams") == 0.0);
}

const ASSIGNMENT: &str = "POST /v1/collections/cabs/assignments HTTP/1.1\r\nHost: localhost\r\nContent-Length";

/// A thousand riders with filters of their own, which keep the server busy for many slices.
fn send_crowd(server: &Server) -> TcpStream {
    let rider = |key: usize| json!({"key": key, "node": 1, "exclude": [format!("x{key}")]});
    let body = json!({"claim": true, "requests": Vec::from_iter((0..1000).map(rider))}).to_string();
    let mut socket = send(server, &format!("{ASSIGNMENT}: {}", body.len()));
    socket.write_all(body.as_bytes()).unwrap();
    socket
}

#[test]
fn a_long_assignment_stops_for_a_caller_who_has_left_but_not_for_one_who_has_only_closed_its_side() {
    let server = grid::serve();
    server.load("cabs", (0..1000).map(|id| json!({"id": id, "node": 1 + id % grid::NODES})));
    drop([(); 4].map(|()| send_crowd(&server)));
    wait_until(|| server.metric("requests_abandoned_total") == 4.0);
    server.get("cabs/claims/0").is(404);

    let (mut socket, mut reply) = (send_crowd(&server), String::new());
    socket.shutdown(Shutdown::Write).unwrap();
    socket.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 200"), "{reply:.100}");
    server.get("cabs/claims/0").ok();
}
