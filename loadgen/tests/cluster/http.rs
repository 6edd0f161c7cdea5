//! One blocking HTTP request, with the reply's status and headers as they came.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::process::PATIENCE;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|fault| panic!("{fault}: {self:?}"))
    }

    pub fn success(self) -> Result<Self, String> {
        if (200..300).contains(&self.status) { Ok(self) } else { Err(format!("{} {}", self.status, self.body)) }
    }

    /// The detail of a 503, which must be as the API describes it.
    pub fn unavailability(&self) -> String {
        assert!(self.status == 503 && self.head.contains("\r\nretry-after: "), "{self:?}");
        assert_eq!(self.json()["code"], "shard_unavailable");
        self.json()["detail"].as_str().unwrap().to_owned()
    }
}

/// `request` is a method and a path. HTTP/1.0 spares the reply its chunks.
pub fn call(address: &str, request: &str, body: &str) -> io::Result<Reply> {
    let (mut stream, mut reply) = (TcpStream::connect(address)?, String::new());
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{request} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())?;
    stream.read_to_string(&mut reply)?;
    let (head, body) = reply.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok(Reply { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body: body.to_owned() })
}
