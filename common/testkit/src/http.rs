//! The HTTP client of the tests. It blocks, and lets a test control every byte of a request.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Barrier, Mutex};
use std::thread;

use serde_json::Value;

use crate::wait::TIMEOUT;

/// Its methods panic if no reply comes. A path that does not begin with a slash is one under `/v1/collections/`.
pub struct Client {
    pub address: SocketAddr,
    keeps_alive: bool,
    connection: Mutex<Option<Connection>>,
}

/// For tests that send or receive a message in parts.
pub struct Connection(BufReader<TcpStream>);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    headers: Vec<(String, String)>,
    pub bytes: Vec<u8>,
}

impl Connection {
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn send_head(&mut self, method: &str, path: &str, headers: &[(&str, &str)], length: usize) -> io::Result<()> {
        let prefix = if path.starts_with('/') { "" } else { "/v1/collections/" };
        let mut head = format!("{method} {prefix}{path} HTTP/1.1\r\ncontent-length: {length}\r\n");
        head.extend(headers.iter().all(|(name, _)| *name != "host").then_some("host: localhost\r\n"));
        head.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        self.send((head + "\r\n").as_bytes())
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes)
    }

    /// The reply without its body.
    pub fn receive_head(&mut self) -> io::Result<Reply> {
        let mut line = || {
            let mut line = String::new();
            self.0.read_line(&mut line)?;
            line.strip_suffix("\r\n").map(str::to_owned).ok_or_else(|| io::Error::from(io::ErrorKind::UnexpectedEof))
        };
        let (status, mut headers) = (line()?[9..12].parse().unwrap(), Vec::new());
        while let Some((name, value)) = line()?.split_once(": ") {
            headers.push((name.to_lowercase(), value.to_owned()));
        }
        Ok(Reply { status, headers, bytes: Vec::new() })
    }

    /// One chunk of a streamed body. The last is empty.
    pub fn receive_chunk(&mut self) -> io::Result<Vec<u8>> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        let length = usize::from_str_radix(line.trim_end(), 16).map_err(|_| io::ErrorKind::UnexpectedEof)?;
        let mut chunk = vec![0; length + 2];
        self.0.read_exact(&mut chunk)?;
        chunk.truncate(length);
        Ok(chunk)
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        let mut reply = self.receive_head()?;
        reply.bytes = vec![0; reply.header("content-length").map_or(0, |length| length.parse().unwrap())];
        self.0.read_exact(&mut reply.bytes)?;
        while reply.header("transfer-encoding") == Some("chunked") {
            match self.receive_chunk()? {
                last if last.is_empty() => break,
                chunk => reply.bytes.extend(chunk),
            }
        }
        Ok(reply)
    }
}

impl Client {
    /// It connects at once, so that it cannot reach another test's server that gets the port later.
    pub fn connect(address: SocketAddr) -> Self {
        Self { address, keeps_alive: true, connection: Mutex::new(Some(Connection::open(address).unwrap())) }
    }

    /// Opens a connection for each request, so that it may be idle for longer than a server would wait.
    pub fn without_keep_alive(address: SocketAddr) -> Self {
        Self { address, keeps_alive: false, connection: Mutex::default() }
    }

    fn try_send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> io::Result<Reply> {
        let mut kept = self.connection.lock().unwrap();
        let mut connection = kept.take().map_or_else(|| Connection::open(self.address), Ok)?;
        connection.send_head(method, path, headers, body.len())?;
        connection.send(body)?;
        let reply = if method == "HEAD" { connection.receive_head() } else { connection.receive() }?;
        *kept = (self.keeps_alive && reply.header("connection") != Some("close")).then_some(connection);
        Ok(reply)
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        self.try_send(method, path, headers, body.as_ref()).unwrap()
    }

    /// `null` stands for no body.
    pub fn try_call(&self, method: &str, path: &str, body: &Value) -> io::Result<Reply> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.try_send(method, path, &[("content-type", "application/json")], body.as_bytes())
    }

    pub fn get(&self, path: &str) -> Reply {
        self.try_call("GET", path, &Value::Null).unwrap()
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.try_call("DELETE", path, &Value::Null).unwrap()
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.try_call("PUT", path, &body).unwrap()
    }

    pub fn patch(&self, path: &str, body: Value) -> Reply {
        self.try_call("PATCH", path, &body).unwrap()
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.try_call("POST", path, &body).unwrap()
    }

    /// Stores rows that must all be accepted.
    #[track_caller]
    pub fn load(&self, collection: &str, rows: impl IntoIterator<Item = Value>) {
        let rows: Vec<_> = rows.into_iter().collect();
        let (count, reply) = (rows.len(), self.post(&format!("{collection}/objects"), rows.into()).ok());
        assert_eq!(reply["accepted"], count, "{reply}");
    }

    #[track_caller]
    pub fn objects(&self, collection: &str) -> Value {
        self.get(&format!("{collection}/objects?limit=10000")).ok()["objects"].take()
    }

    #[track_caller]
    pub fn nearest(&self, collection: &str, query: &str) -> Value {
        self.get(&format!("{collection}/nearest?{query}")).ok()["results"].take()
    }

    /// The value of a metric. `name` includes the labels, and omits the prefix `nearway_`.
    pub fn metric(&self, name: &str) -> f64 {
        let (reply, start) = (self.get("/metrics"), format!("nearway_{name} "));
        let value = reply.text().lines().find_map(|line| line.strip_prefix(&start)?.parse().ok());
        value.unwrap_or_else(|| panic!("there is no {start}in:\n{}", reply.text()))
    }

    /// Lets `count` users act at the same moment, each on a connection of their own.
    pub fn race<T: Send>(&self, count: usize, act: impl Fn(usize, &Self) -> T + Sync) -> Vec<T> {
        let (start, act) = (&Barrier::new(count), &act);
        let clients: Vec<_> = (0..count).map(|_| Self::connect(self.address)).collect();
        thread::scope(|scope| {
            let user = |(number, client)| {
                scope.spawn(move || {
                    start.wait();
                    act(number, &client)
                })
            };
            let users: Vec<_> = clients.into_iter().enumerate().map(user).collect();
            users.into_iter().map(|user| user.join().unwrap()).collect()
        })
    }
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.bytes).unwrap()
    }

    pub fn success(self) -> Result<Self, String> {
        if (200..300).contains(&self.status) { Ok(self) } else { Err(format!("{} {}", self.status, self.text())) }
    }

    /// The body of a reply that must have this status.
    #[track_caller]
    pub fn is(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", String::from_utf8_lossy(&self.bytes));
        self.json()
    }

    pub fn json(&self) -> Value {
        match self.header("content-type") {
            None => Value::Null,
            Some("application/msgpack") => rmp_serde::from_slice(&self.bytes).unwrap(),
            Some(_) => serde_json::from_slice(&self.bytes).unwrap(),
        }
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        self.is(200)
    }

    /// Asserts a problem document with this status and code, whose detail contains `cause`.
    #[track_caller]
    pub fn fails(&self, status: u16, code: &str, cause: &str) {
        let problem = self.is(status);
        assert_eq!(self.header("content-type"), Some("application/problem+json"));
        assert!(problem["status"] == status && problem["title"].is_string(), "{problem}");
        assert_error(&problem, code, cause);
    }

    #[track_caller]
    pub fn is_invalid(&self, cause: &str) {
        self.fails(400, "invalid_request", cause);
    }
}

#[track_caller]
pub fn assert_error(error: &Value, code: &str, cause: &str) {
    let names_cause = error["detail"].as_str().is_some_and(|detail| detail.contains(cause));
    assert!(error["code"] == code && names_cause, "expected {code} with {cause:?}: {error}");
}

pub fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}

pub fn ids(array: &Value) -> Vec<&str> {
    items(array).iter().map(|item| item["id"].as_str().unwrap()).collect()
}

pub fn millis(seconds: &Value) -> u32 {
    (seconds.as_f64().unwrap() * 1000.0).round() as u32
}
