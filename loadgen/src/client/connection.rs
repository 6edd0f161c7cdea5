//! One HTTP/1.1 connection, used by the task that makes the request.
//!
//! A general client hands each request to a task of the connection and back, which costs as much as the server's work
//! on a query. Here a request is one write and, mostly, one read.

use std::io::ErrorKind;

use anyhow::{Result, bail, ensure};
use bytes::{Buf, Bytes, BytesMut};
use http::StatusCode;
use httparse::Status::Complete;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::MAX_REPLY_BYTES;

const MAX_HEADERS: usize = 100;
const READ_BYTES: usize = 8192;

#[derive(Debug)]
pub struct Connection {
    socket: TcpStream,
    decoder: Decoder,
}

/// Takes replies apart, however their bytes arrive.
#[derive(Debug, Default)]
struct Decoder {
    unread: BytesMut,
    body: Body,
    /// Whether the server closes the connection after this reply.
    is_last: bool,
}

/// What remains of a reply.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Body {
    #[default]
    Done,
    Length(usize),
    Chunked,
    UntilClosed,
}

impl Connection {
    pub async fn open(address: &str) -> Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        Ok(Self { socket, decoder: Decoder::default() })
    }

    /// Whether the last reply was read to its end, and the server has neither closed nor sent more since.
    pub fn is_reusable(&self) -> bool {
        let Decoder { unread, body, is_last } = &self.decoder;
        let is_silent = || self.socket.try_read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        *body == Body::Done && !is_last && unread.is_empty() && is_silent()
    }

    /// Sends a whole request, and reads the head of its reply.
    pub async fn send(&mut self, request: &[u8]) -> Result<StatusCode> {
        // A server may refuse a long request and close before it has read it all. Its reply then tells more.
        let written = self.socket.write_all(request).await;
        loop {
            if let Some(status) = self.decoder.head()? {
                self.decoder.is_last |= written.is_err();
                return Ok(status);
            }
            ensure!(self.read().await?, "the connection was closed without a reply");
        }
    }

    /// The next piece of the reply's body. Nothing is lost if the call is dropped.
    pub async fn piece(&mut self) -> Result<Option<Bytes>> {
        loop {
            let piece = self.decoder.piece()?;
            if piece.is_some() || self.decoder.body == Body::Done {
                return Ok(piece);
            }
            if !self.read().await? {
                ensure!(self.decoder.body == Body::UntilClosed, "the connection was closed within a reply");
                return Ok(None);
            }
        }
    }

    pub async fn body(&mut self) -> Result<Bytes> {
        let mut body = Vec::new();
        while let Some(piece) = self.piece().await? {
            if body.is_empty() && self.decoder.body == Body::Done {
                return Ok(piece);
            }
            ensure!(body.len() + piece.len() <= MAX_REPLY_BYTES, "the reply is too long");
            body.extend_from_slice(&piece);
        }
        Ok(body.into())
    }

    /// False if the server has closed.
    async fn read(&mut self) -> Result<bool> {
        let unread = &mut self.decoder.unread;
        ensure!(unread.len() <= MAX_REPLY_BYTES, "the reply is too long");
        unread.reserve(READ_BYTES);
        Ok(self.socket.read_buf(unread).await? > 0)
    }
}

impl Decoder {
    /// `None` until the head is whole.
    fn head(&mut self) -> Result<Option<StatusCode>> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut head = httparse::Response::new(&mut headers);
        let Complete(length) = head.parse(&self.unread)? else { return Ok(None) };
        let header = |name| head.headers.iter().find(|it| it.name.eq_ignore_ascii_case(name)).map(|it| it.value);
        let status = StatusCode::from_u16(head.code.unwrap_or_default())?;
        self.is_last =
            head.version == Some(0) || header("connection").is_some_and(|it| it.eq_ignore_ascii_case(b"close"));
        self.body = match (header("transfer-encoding"), header("content-length")) {
            _ if status == StatusCode::NO_CONTENT => Body::Done,
            (Some(_), _) => Body::Chunked,
            (None, Some(bytes)) => Body::Length(str::from_utf8(bytes)?.trim().parse()?),
            (None, None) => Body::UntilClosed,
        };
        self.unread.advance(length);
        Ok(Some(status))
    }

    /// `None` if more must be read first, or if the body is done.
    fn piece(&mut self) -> Result<Option<Bytes>> {
        Ok(match self.body {
            Body::Length(length) if length <= self.unread.len() => {
                self.body = Body::Done;
                Some(self.unread.split_to(length).freeze())
            }
            Body::Chunked => self.chunk()?,
            Body::UntilClosed if !self.unread.is_empty() => Some(self.unread.split().freeze()),
            _ => None,
        })
    }

    fn chunk(&mut self) -> Result<Option<Bytes>> {
        let Ok(size) = httparse::parse_chunk_size(&self.unread) else { bail!("a chunk of the reply has no size") };
        let Complete((start, size)) = size else { return Ok(None) };
        ensure!(size <= MAX_REPLY_BYTES as u64, "the reply is too long");
        let end = start + size as usize;
        let Some(line_end) = self.unread.get(end..end + 2) else { return Ok(None) };
        // Trailers, which may follow the last chunk, are not read.
        self.is_last |= line_end != b"\r\n";
        if size == 0 {
            self.body = Body::Done;
        }
        Ok(Some(self.unread.split_to(end + 2).freeze().slice(start..end)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The status, the body, what remains of it, and whether the reply is the last.
    fn decode(reply: &str, read_bytes: usize) -> Result<(u16, String, Body, bool)> {
        let (mut decoder, mut status, mut body) = (Decoder::default(), None, String::new());
        for bytes in reply.as_bytes().chunks(read_bytes) {
            decoder.unread.extend_from_slice(bytes);
            if status.is_none() {
                status = decoder.head()?;
            }
            while let Some(piece) = decoder.piece()? {
                body += str::from_utf8(&piece)?;
            }
        }
        Ok((status.map_or(0, u16::from), body, decoder.body, decoder.is_last))
    }

    #[test]
    fn a_reply_is_the_same_wherever_it_is_cut() {
        let chunked = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\n[\r\nA;a=b\r\n123456789]\r\n0\r\n\r\n";
        let cases = [
            ("HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n[1]", (200, "[1]", Body::Done, false)),
            ("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n[1]", (200, "", Body::Length(4), false)),
            ("HTTP/1.1 429 \r\ncontent-length: 0\r\nConnection: Close\r\n\r\n", (429, "", Body::Done, true)),
            ("HTTP/1.1 204 No Content\r\n\r\n", (204, "", Body::Done, false)),
            ("HTTP/1.0 200 OK\r\n\r\n[1]", (200, "[1]", Body::UntilClosed, true)),
            (chunked, (200, "[123456789]", Body::Done, false)),
        ];
        for (reply, expected) in cases {
            for read_bytes in 1..=reply.len() {
                let (status, text, body, is_last) = decode(reply, read_bytes).unwrap();
                assert_eq!((status, &*text, body, is_last), expected, "{reply:?} in reads of {read_bytes}");
            }
        }
    }

    #[test]
    fn what_is_not_http_is_refused() {
        let chunked = |size| format!("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n{size}\r\n");
        let negative = "HTTP/1.1 200 OK\r\ncontent-length: -1\r\n\r\n";
        for reply in ["INFO {}\r\n", negative, &chunked("x"), &chunked("ffffffffffffffff")] {
            assert!(decode(reply, 7).is_err(), "{reply:?}");
        }
    }
}
