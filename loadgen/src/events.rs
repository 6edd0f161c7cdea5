//! Reads a stream of server-sent events, without allocating for each.

use std::io::BufRead;

use bytes::{Buf, Bytes};
use tokio::time::timeout;

use crate::client::{Client, Connection, Failure, MAX_REPLY_BYTES, TIMEOUT};

pub struct Events {
    connection: Connection,
    unread: Bytes,
    parser: Parser,
}

/// Each with its data, which is JSON.
#[derive(Debug, PartialEq)]
pub enum Event<'a> {
    Result(&'a [u8]),
    End(&'a [u8]),
}

#[derive(Default)]
struct Parser {
    line: Vec<u8>,
    name: Vec<u8>,
    data: Vec<u8>,
    /// Whether `name` and `data` are those of a whole event.
    is_whole: bool,
}

impl Events {
    pub async fn open(client: &Client, path: &str) -> Result<Self, Failure> {
        Ok(Self { connection: client.stream(path).await?, unread: Bytes::new(), parser: Parser::default() })
    }

    /// Fails when the stream ends, or lacks even its keep-alives. Nothing is lost if the call is dropped.
    pub async fn next(&mut self) -> Result<Event<'_>, Failure> {
        while !self.parser.feed(&mut self.unread) {
            if self.parser.line.len() + self.parser.data.len() > MAX_REPLY_BYTES {
                return Err(Failure::new("bad_reply", "an event has no end"));
            }
            self.unread = match timeout(TIMEOUT, self.connection.piece()).await {
                Ok(Ok(Some(piece))) => piece,
                Ok(Err(error)) => return Err(Failure::new("connection", format_args!("events: {error}"))),
                Ok(Ok(None)) => return Err(Failure::new("connection", "the server has closed the stream of events")),
                Err(_) => return Err(Failure::new("timeout", format_args!("no event or keep-alive in {TIMEOUT:?}"))),
            };
        }
        self.parser.event()
    }
}

impl Parser {
    /// Takes bytes up to the end of the next event, and says whether it got there.
    fn feed(&mut self, bytes: &mut Bytes) -> bool {
        if std::mem::take(&mut self.is_whole) {
            self.name.clear();
            self.data.clear();
        }
        while !self.is_whole && !bytes.is_empty() {
            // Reading from memory cannot fail.
            _ = bytes.reader().read_until(b'\n', &mut self.line);
            if !self.line.ends_with(b"\n") {
                break;
            }
            let line = self.line.trim_ascii_end();
            if let Some(data) = line.strip_prefix(b"data:") {
                self.data.extend(data);
            } else if let Some(name) = line.strip_prefix(b"event:") {
                name.trim_ascii_start().clone_into(&mut self.name);
            }
            self.is_whole = line.is_empty() && !self.data.is_empty();
            self.line.clear();
        }
        self.is_whole
    }

    fn event(&self) -> Result<Event<'_>, Failure> {
        match &self.name[..] {
            b"result" => Ok(Event::Result(&self.data)),
            b"end" => Ok(Event::End(&self.data)),
            name => Err(Failure::new("bad_reply", format_args!("an event is named \"{}\"", name.escape_ascii()))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_wherever_the_stream_is_cut() {
        let stream =
            b": hello\n\nevent: result\ndata:[1]\n\n:\n\nevent:end\r\ndata:[2,\r\ndata:3]\r\n\r\nevent: result\n";
        for length in 1..=stream.len() {
            let (mut parser, mut expected) = (Parser::default(), vec![Event::End(b"[2,3]"), Event::Result(b"[1]")]);
            for mut chunk in stream.chunks(length).map(Bytes::copy_from_slice) {
                while parser.feed(&mut chunk) {
                    assert_eq!(parser.event().ok(), expected.pop());
                }
            }
            assert_eq!(expected, []);
        }
    }
}
