//! A small JSON client for one server, over pooled HTTP/1.1 connections.
//!
//! Every call ends in bounded time and memory, and a failure says whether the server refused or never answered.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
pub use hyper::Method;
use hyper::header::CONTENT_TYPE;
use hyper::{Request, StatusCode, Uri};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const TIMEOUT: Duration = Duration::from_secs(30);
const LARGEST_REPLY_BYTES: usize = 256 << 20;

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
    fn new(code: &str, detail: impl fmt::Display) -> Self {
        Self { code: code.into(), detail: detail.to_string() }
    }
}

/// Cheap to clone. Clones share their connections.
#[derive(Clone, Debug)]
pub struct Client {
    url: Url,
    pool: hyper_util::client::legacy::Client<HttpConnector, Full<Bytes>>,
}

impl Client {
    pub fn new(url: Url) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let mut builder = hyper_util::client::legacy::Client::builder(TokioExecutor::new());
        // Well under the server's keep-alive time, or a request could set out on a connection that is being closed.
        Self { url, pool: builder.pool_idle_timeout(Duration::from_secs(30)).build(connector) }
    }

    pub fn url(&self) -> &Url {
        &self.url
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
        let body = serde_json::to_vec(body).map_err(|error| Failure::new("invalid_request", error))?;
        parse(&self.call(method, path, body.into()).await?)
    }

    /// Sends JSON that is already encoded, and gives the body of a successful reply unread.
    pub async fn call(&self, method: Method, path: &str, body: Bytes) -> Result<Bytes, Failure> {
        let late = || Failure::new("timeout", format_args!("{} did not answer within {TIMEOUT:?}", self.url));
        let exchanged = tokio::time::timeout(TIMEOUT, self.exchange(method, path, body)).await.map_err(|_| late())?;
        let broken =
            |error: anyhow::Error| Failure::new("connection", format_args!("{}: {}", self.url, error.root_cause()));
        let (status, body) = exchanged.map_err(broken)?;
        if status.is_success() {
            return Ok(body);
        }
        let foreign =
            |_| Failure::new("bad_reply", format_args!("{} answered {status}, and not as Nearway does", self.url));
        Err(serde_json::from_slice(&body).unwrap_or_else(foreign))
    }

    async fn exchange(&self, method: Method, path: &str, body: Bytes) -> anyhow::Result<(StatusCode, Bytes)> {
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let reply = self.pool.request(request.header(CONTENT_TYPE, "application/json").body(Full::new(body))?).await?;
        let status = reply.status();
        let body = Limited::new(reply.into_body(), LARGEST_REPLY_BYTES).collect().await;
        Ok((status, body.map_err(anyhow::Error::from_boxed)?.to_bytes()))
    }
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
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
