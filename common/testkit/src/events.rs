//! A reader of server-sent events. It takes nothing from its connection until it is asked for an event.

use std::time::Instant;

use serde_json::Value;

use crate::http::{Client, Connection};
use crate::wait::TIMEOUT;

pub struct Events {
    connection: Connection,
    unread: Vec<u8>,
    /// The last event id that was read.
    pub last_id: String,
}

impl Events {
    #[track_caller]
    pub fn open(server: &Client, path: &str) -> Self {
        Self::open_with(server, path, &[])
    }

    #[track_caller]
    pub fn open_with(server: &Client, path: &str, headers: &[(&str, &str)]) -> Self {
        let mut connection = Connection::open(server.address).unwrap();
        connection.send_head("GET", path, headers, 0).unwrap();
        let head = connection.receive_head().unwrap();
        assert_eq!((head.status, head.header("content-type")), (200, Some("text/event-stream")));
        Self { connection, unread: Vec::new(), last_id: String::new() }
    }

    /// The name and the data of the next event, or `None` if the stream has ended in good order.
    #[track_caller]
    pub fn read(&mut self) -> Option<(String, Value)> {
        let began = Instant::now();
        loop {
            assert!(began.elapsed() < TIMEOUT, "only keep-alives come");
            let Some(end) = self.unread.windows(2).position(|pair| pair == b"\n\n") else {
                let chunk = self.connection.receive_chunk().unwrap();
                if chunk.is_empty() {
                    assert_eq!(self.unread, b"");
                    return None;
                }
                self.unread.extend(chunk);
                continue;
            };
            let block = String::from_utf8(self.unread.drain(..end + 2).collect()).unwrap();
            // A browser also ends a line at a carriage return.
            let mut lines: Vec<_> =
                block.split(['\r', '\n']).filter(|it| !it.is_empty() && !it.starts_with(':')).collect();
            if let Some(id) = lines.first().and_then(|line| line.strip_prefix("id: ")) {
                self.last_id = id.into();
                lines.remove(0);
            }
            match lines[..] {
                [] => {}
                [name, data] => {
                    let data = serde_json::from_str(data.strip_prefix("data: ").unwrap()).unwrap();
                    return Some((name.strip_prefix("event: ").unwrap().into(), data));
                }
                _ => panic!("not one event: {block:?}"),
            }
        }
    }

    /// The next event must be a `result`. Returns its data.
    #[track_caller]
    pub fn result(&mut self) -> Value {
        let (name, data) = self.read().expect("the stream has ended");
        assert_eq!(name, "result", "{data}");
        data
    }

    /// The next event must be an `end`. Returns its monitor.
    #[track_caller]
    pub fn end(&mut self) -> String {
        let (name, data) = self.read().expect("the stream has ended");
        assert_eq!(name, "end", "{data}");
        data["monitor"].as_str().unwrap().into()
    }
}
