//! A small JSON client for one server, or for the coordinators of one cluster, over pooled HTTP/1.1 connections.
//!
//! Every call ends in bounded time and memory, and a failure says whether the server refused or never answered.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
pub use hyper::Method;
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue};
use hyper::{Request, Response, StatusCode, Uri};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use nearway_protocol::Code;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);
/// Applies only where there is another server to turn to.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
pub(crate) const MAX_REPLY_BYTES: usize = 256 << 20;

/// Where a server listens, without a slash at the end.
#[derive(Clone, Debug)]
pub struct Url(String);

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_usable = |uri: Uri| {
            let is_sound = |authority: &str| match uri.port() {
                Some(port) => authority == format!("{}:{port}", uri.host().unwrap_or_default()),
                None => uri.host() == Some(authority),
            };
            uri.scheme_str() == Some("http") && uri.authority().is_some_and(|it| is_sound(it.as_str()))
        };
        if !text.parse().is_ok_and(is_usable) || text.contains(['?', '#']) {
            return Err("it must be a plain HTTP address, such as http://127.0.0.1:7700");
        }
        Ok(Self(text.trim_end_matches('/').to_owned()))
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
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
    urls: Arc<[Url]>,
    present: Arc<AtomicUsize>,
    authorization: Option<HeaderValue>,
    pool: hyper_util::client::legacy::Client<HttpConnector, Full<Bytes>>,
}

impl Client {
    pub fn new(url: Url) -> Self {
        Self::with_fallbacks(url, Vec::new())
    }

    /// It stays with one server until that fails to answer, and then turns to the next, round and round.
    pub fn with_fallbacks(first: Url, fallbacks: Vec<Url>) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_connect_timeout((!fallbacks.is_empty()).then_some(CONNECT_TIMEOUT));
        connector.set_nodelay(true);
        let mut builder = hyper_util::client::legacy::Client::builder(TokioExecutor::new());
        // Well under the server's keep-alive time, or a request could set out on a connection that is being closed.
        let pool = builder.pool_idle_timeout(Duration::from_secs(30)).build(connector);
        let urls = [first].into_iter().chain(fallbacks).collect();
        Self { urls, present: Arc::default(), authorization: None, pool }
    }

    pub fn with_key(self, key: Option<&str>) -> anyhow::Result<Self> {
        let header = key.map(|key| HeaderValue::try_from(format!("Bearer {}", key.trim()))).transpose();
        let mut authorization = header.map_err(|_| anyhow::anyhow!("--api-key holds a character that no key has"))?;
        authorization.iter_mut().for_each(|header| header.set_sensitive(true));
        Ok(Self { authorization, ..self })
    }

    /// A client of the same servers for another runtime, since a connection runs on the one that made it.
    pub(crate) fn for_other_runtime(&self) -> Self {
        Self { pool: Self::with_fallbacks(self.urls[0].clone(), self.urls[1..].to_vec()).pool, ..self.clone() }
    }

    pub fn url(&self) -> &Url {
        &self.urls[self.present.load(Ordering::Relaxed)]
    }

    pub fn has_fallbacks(&self) -> bool {
        self.urls.len() > 1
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
        self.exchange(method, path, body, collect).await
    }

    /// The body of a `GET` as it arrives, for as long as the server likes.
    pub(crate) async fn stream(&self, path: &str) -> Result<Incoming, Failure> {
        self.exchange(Method::GET, path, Bytes::new(), |body| std::future::ready(Ok(body))).await
    }

    /// `read` gets the body of a successful reply.
    async fn exchange<T, F: Future<Output = anyhow::Result<T>>>(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
        read: fn(Incoming) -> F,
    ) -> Result<T, Failure> {
        let (mut at, mut untried) = (self.present.load(Ordering::Relaxed), self.urls.len());
        loop {
            let url = &self.urls[at];
            let exchange = async {
                let reply = self.request(method.clone(), format!("{url}{path}"), body.clone()).await?;
                anyhow::Ok(match reply.status() {
                    status if status.is_success() => Ok(read(reply.into_body()).await?),
                    status => Err(refusal(url, status, &collect(reply.into_body()).await?)),
                })
            };
            let (failure, is_unsent) = match tokio::time::timeout(TIMEOUT, exchange).await {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(error)) => (
                    Failure::new("connection", format_args!("{url}: {}", error.root_cause())),
                    error.downcast_ref().is_some_and(hyper_util::client::legacy::Error::is_connect),
                ),
                Err(_) => (Failure::new("timeout", format_args!("{url} did not answer within {TIMEOUT:?}")), false),
            };
            let next = (at + 1) % self.urls.len();
            // Of the many calls that fail together, only the first turns to the next server.
            _ = self.present.compare_exchange(at, next, Ordering::Relaxed, Ordering::Relaxed);
            (at, untried) = (next, untried - 1);
            // What may have arrived is never sent again: a second release would find its claim gone.
            if !is_unsent || untried == 0 {
                return Err(failure);
            }
        }
    }

    async fn request(&self, method: Method, uri: String, body: Bytes) -> anyhow::Result<Response<Incoming>> {
        let mut request = Request::builder().method(method).uri(uri);
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        Ok(self.pool.request(request.header(CONTENT_TYPE, "application/json").body(Full::new(body))?).await?)
    }
}

async fn collect(body: Incoming) -> anyhow::Result<Bytes> {
    Ok(Limited::new(body, MAX_REPLY_BYTES).collect().await.map_err(anyhow::Error::from_boxed)?.to_bytes())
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
