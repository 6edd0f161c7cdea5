//! A small JSON client for one server, or for the coordinators of one cluster, over pooled HTTP/1.1 connections.
//!
//! Every call ends in bounded time and memory, and a failure says whether the server refused or never answered.

mod connection;

use std::fmt;
use std::io::Write;
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use bytes::Bytes;
pub use http::Method;
use http::{HeaderValue, StatusCode, Uri};
use nearway_protocol::Code;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use tokio::time::timeout;

pub(crate) use self::connection::Connection;

pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);
/// Applies only where there is another server to turn to.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Well under the server's keep-alive time, or a request could set out on a connection that is being closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
pub(crate) const MAX_REPLY_BYTES: usize = 256 << 20;

/// Where a server listens.
#[derive(Clone, Debug)]
pub struct Url {
    /// The host, and the port if one is given.
    authority: String,
    /// The same, always with a port.
    address: String,
    /// What stands before each path, without a slash at the end.
    prefix: String,
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = |uri: Uri| {
            let (host, authority) = (uri.host()?, uri.authority()?.to_string());
            let address = format!("{host}:{}", uri.port_u16().unwrap_or(80));
            let is_plain = uri.scheme_str() == Some("http") && !text.contains(['?', '#']);
            let prefix = uri.path().trim_end_matches('/').into();
            (is_plain && (authority == host || authority == address)).then_some(Self { authority, address, prefix })
        };
        text.parse().ok().and_then(read).ok_or("it must be a plain HTTP address, such as http://127.0.0.1:7700")
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "http://{}{}", self.authority, self.prefix)
    }
}

/// Why a call has no result.
#[derive(Clone, Debug, Deserialize, thiserror::Error)]
#[error("{code}: {detail}")]
pub struct Failure {
    /// The server's code, or else `connection`, `timeout` or `bad_reply`.
    pub code: String,
    pub detail: String,
}

impl Failure {
    pub(crate) fn new(code: &str, detail: impl fmt::Display) -> Self {
        Self { code: code.into(), detail: detail.to_string() }
    }

    /// Whether no reply came, so that the request may or may not have been carried out.
    pub fn is_unanswered(&self) -> bool {
        matches!(self.code.as_str(), "connection" | "timeout")
    }

    /// Whether the same request may succeed later. It may also have been carried out already.
    pub(crate) fn is_transient(&self) -> bool {
        self.is_unanswered() || Code::ALL.iter().any(|code| code.is_transient() && self.code == code.name())
    }
}

/// Cheap to clone. Clones share their connections, and the server that they have turned to.
#[derive(Clone, Debug)]
pub struct Client {
    servers: Arc<[Server]>,
    present: Arc<AtomicUsize>,
    authorization: Option<HeaderValue>,
    /// A call holds a permit for as long as it has a connection.
    connections: Arc<Semaphore>,
}

#[derive(Debug)]
struct Server {
    url: Url,
    /// Each with the end of its last call, the latest last.
    idle: Mutex<Vec<(Connection, Instant)>>,
}

/// Marks an error that came before anything was sent.
#[derive(Debug, thiserror::Error)]
#[error("cannot connect")]
struct Unsent;

impl Server {
    fn new(url: Url) -> Self {
        Self { url, idle: Mutex::default() }
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let usable =
            std::iter::from_fn(|| idle.pop()).find(|(it, since)| since.elapsed() < IDLE_TIMEOUT && it.is_reusable());
        usable.map(|(connection, _)| connection)
    }

    /// Reads the rest of a reply, and keeps its connection for the next call.
    async fn finish(&self, mut connection: Connection) -> anyhow::Result<Bytes> {
        let body = connection.body().await?;
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push((connection, Instant::now()));
        Ok(body)
    }
}

impl Client {
    pub fn new(url: Url) -> Self {
        Self::with_fallbacks(url, Vec::new())
    }

    /// It stays with one server until that fails to answer, and then turns to the next, round and round.
    pub fn with_fallbacks(first: Url, fallbacks: Vec<Url>) -> Self {
        let servers = [first].into_iter().chain(fallbacks).map(Server::new).collect();
        let connections = Semaphore::new(Semaphore::MAX_PERMITS).into();
        Self { servers, present: Arc::default(), authorization: None, connections }
    }

    /// Calls beyond that many wait for their turn.
    pub fn with_max_connections(self, count: u16) -> Self {
        Self { connections: Semaphore::new(count.into()).into(), ..self }
    }

    pub fn with_key(self, key: Option<&str>) -> anyhow::Result<Self> {
        let header = key.map(|key| HeaderValue::try_from(format!("Bearer {}", key.trim()))).transpose();
        let mut authorization = header.map_err(|_| anyhow::anyhow!("--api-key holds a character that no key has"))?;
        authorization.iter_mut().for_each(|header| header.set_sensitive(true));
        Ok(Self { authorization, ..self })
    }

    /// A client of the same servers for another runtime, since a connection runs on the one that made it.
    pub(crate) fn for_other_runtime(&self) -> Self {
        Self { servers: self.servers.iter().map(|server| Server::new(server.url.clone())).collect(), ..self.clone() }
    }

    pub fn url(&self) -> &Url {
        &self.servers[self.present.load(Ordering::Relaxed)].url
    }

    pub fn has_fallbacks(&self) -> bool {
        self.servers.len() > 1
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, Failure> {
        parse(&self.call(Method::GET, path, Bytes::new()).await?)
    }

    pub async fn delete(&self, path: &str) -> Result<(), Failure> {
        self.call(Method::DELETE, path, Bytes::new()).await.map(drop)
    }

    pub async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, Failure> {
        parse(&self.call(method, path, encode(body)?).await?)
    }

    /// Sends JSON that is already encoded, and gives the body of a successful reply unread.
    pub async fn call(&self, method: Method, path: &str, body: Bytes) -> Result<Bytes, Failure> {
        self.exchange(method, path, &body, Server::finish).await
    }

    /// The connection on which the body of a `GET` arrives, for as long as the server likes.
    pub(crate) async fn stream(&self, path: &str) -> Result<Connection, Failure> {
        self.exchange(Method::GET, path, &[], |_, connection| std::future::ready(Ok(connection))).await
    }

    /// `read` gets the connection after the head of a successful reply.
    async fn exchange<'a, T, F: Future<Output = anyhow::Result<T>>>(
        &'a self,
        method: Method,
        path: &str,
        body: &[u8],
        read: fn(&'a Server, Connection) -> F,
    ) -> Result<T, Failure> {
        let (mut at, mut untried) = (self.present.load(Ordering::Relaxed), self.servers.len());
        loop {
            let server @ Server { url, .. } = &self.servers[at];
            let exchange = async {
                let _permit = self.connections.acquire().await?;
                let mut connection = match server.take_idle() {
                    Some(connection) => connection,
                    // Boxed, since it is rare and would make every call's future larger.
                    None => Box::pin(self.connect(url)).await.context(Unsent)?,
                };
                anyhow::Ok(match connection.send(&self.request(&method, url, path, body)?).await? {
                    status if status.is_success() => Ok(read(server, connection).await?),
                    status => Err(refusal(url, status, &server.finish(connection).await?)),
                })
            };
            let (failure, is_unsent) = match timeout(TIMEOUT, exchange).await {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(error)) => {
                    (Failure::new("connection", format_args!("{url}: {}", error.root_cause())), error.is::<Unsent>())
                }
                Err(_) => (Failure::new("timeout", format_args!("{url} did not answer within {TIMEOUT:?}")), false),
            };
            let next = (at + 1) % self.servers.len();
            // Of the many calls that fail together, only the first turns to the next server.
            _ = self.present.compare_exchange(at, next, Ordering::Relaxed, Ordering::Relaxed);
            (at, untried) = (next, untried - 1);
            // What may have arrived is never sent again: a second release would find its claim gone.
            if !is_unsent || untried == 0 {
                return Err(failure);
            }
        }
    }

    async fn connect(&self, url: &Url) -> anyhow::Result<Connection> {
        let open = Connection::open(&url.address);
        if self.has_fallbacks() { timeout(CONNECT_TIMEOUT, open).await? } else { open.await }
    }

    fn request(&self, method: &Method, url: &Url, path: &str, body: &[u8]) -> std::io::Result<Vec<u8>> {
        let mut request = Vec::with_capacity(256 + path.len() + body.len());
        write!(request, "{method} {}{path} HTTP/1.1\r\nhost: {}\r\n", url.prefix, url.authority)?;
        if let Some(key) = &self.authorization {
            [b"authorization: ", key.as_bytes(), b"\r\n"].into_iter().try_for_each(|part| request.write_all(part))?;
        }
        if method != Method::GET {
            write!(request, "content-type: application/json\r\ncontent-length: {}\r\n", body.len())?;
        }
        [b"\r\n", body].into_iter().try_for_each(|part| request.write_all(part))?;
        Ok(request)
    }
}

fn refusal(url: &Url, status: StatusCode, body: &[u8]) -> Failure {
    let foreign = |_| Failure::new("bad_reply", format_args!("{url} answered {status}, and not as Nearway does"));
    serde_json::from_slice(body).unwrap_or_else(foreign)
}

pub(crate) fn encode(body: &impl Serialize) -> Result<Bytes, Failure> {
    serde_json::to_vec(body).map(Bytes::from).map_err(|error| Failure::new("invalid_request", error))
}

pub(crate) fn parse<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Failure> {
    serde_json::from_slice(body).map_err(|error| {
        let start = String::from_utf8_lossy(&body[..body.len().min(200)]);
        Failure::new("bad_reply", format_args!("{error}, in a reply that begins {start:?}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_http_address_is_a_url() {
        for good in ["http://127.0.0.1:7700", "http://localhost", "http://[::1]:7700", "http://localhost:80/nearway"] {
            assert_eq!(format!("{good}/").parse::<Url>().unwrap().to_string(), good);
        }
        for bad in
            ["", "localhost:7700", "https://localhost", "http://", "http://localhost:77000", "http://localhost?a"]
        {
            assert!(bad.parse::<Url>().is_err(), "{bad}");
        }
    }
}
