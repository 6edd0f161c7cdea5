//! One request, as a handler sees it: its names, parameters and body, and a reply in the encoding that it accepts.

use std::borrow::Cow;
use std::sync::Arc;

use actix_web::dev::Payload;
use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use futures_util::future::{Either, select};
use nearway_map::{Departure, Name, Timestamp, TrafficAt};
use nearway_protocol::{Code, Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::access::{Access, Permission};
use super::body::{self, Body, MAX_BODY_BYTES, Media};
use super::fields::{TimeField, TrafficUse};
use super::params::{self, Blank};
use super::receive;
use super::reply::Encoder;
use super::stream::{self, MAX_STREAM_BYTES, Stream};
use crate::service::{Networks, Service};

pub struct Exchange<'a> {
    pub networks: &'a Arc<Networks>,
    /// That of the collection or of the parameter `network`; else the default network's.
    pub service: &'a Arc<Service>,
    /// The OpenAPI document.
    pub openapi: &'a Bytes,
    /// From the path; empty on a route without one.
    pub collection: Name,
    /// The id of an object or a monitor, or a claim's key, from the path.
    pub name: Name,
    /// What the caller's key allows.
    pub permission: Permission,
    pub access: &'a Arc<Access>,
    pub request: &'a HttpRequest,
    pub id: &'a header::HeaderValue,
    pub(super) takes_network: bool,
    pub(super) body: &'a mut RequestBody,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoParams {}

/// A body that was read whole is kept, since its request may have to begin again.
pub struct RequestBody {
    payload: Payload,
    whole: Option<Arc<Body>>,
}

impl RequestBody {
    pub fn new(payload: Payload) -> Self {
        Self { payload, whole: None }
    }
}

impl Exchange<'_> {
    fn parse_params<T: DeserializeOwned>(&self, blank: Blank) -> Result<T> {
        let mut pairs = params::pairs(self.request.query_string())?;
        pairs.retain(|(name, _)| !self.takes_network || name != "network");
        params::from_pairs(pairs, blank)
    }

    pub fn params<T: DeserializeOwned>(&self) -> Result<T> {
        self.parse_params(Blank::Value)
    }

    /// For routes on which an empty parameter, such as `cursor=`, counts as absent.
    pub fn params_without_blanks<T: DeserializeOwned>(&self) -> Result<T> {
        self.parse_params(Blank::Absent)
    }

    pub fn no_params(&self) -> Result<()> {
        self.params().map(|NoParams {}| ())
    }

    pub async fn raw_body(&mut self, max_bytes: usize) -> Result<Arc<Body>> {
        let RequestBody { payload, whole } = self.body;
        let body = match whole.take() {
            Some(body) => body,
            None => Arc::new(receive::whole(self.request.headers(), payload, max_bytes).await?),
        };
        Ok(Arc::clone(whole.insert(body)))
    }

    pub fn header(&self, name: header::HeaderName) -> Cow<'_, str> {
        body::header_text(self.request.headers(), name)
    }

    /// Whether the body may be a table that, inflated, has more than `max_bytes`.
    pub fn may_be_long_table(&self, max_bytes: usize) -> bool {
        receive::may_be_long_table(self.request.headers(), max_bytes)
    }

    /// Runs `work` on the body as a stream, under any content type that is not clearly something other than CSV.
    pub async fn stream_table<T, Work: Future<Output = Result<T>>>(
        &mut self,
        max_bytes: usize,
        work: impl FnOnce(Stream) -> Work,
    ) -> Result<T> {
        if let Some(Media::JsonLines | Media::MessagePack) = Media::named(&self.header(header::CONTENT_TYPE)) {
            return Err(Code::UnsupportedMediaType.because("this route takes text/csv"));
        }
        self.stream(max_bytes, work).await
    }

    pub fn media(&self) -> Result<Media> {
        receive::media(&self.header(header::CONTENT_TYPE))
    }

    /// Runs `work` on the body as a stream. It must not fail as superseded, since the body cannot be read again.
    pub async fn stream<T, Work: Future<Output = Result<T>>>(
        &mut self,
        max_bytes: usize,
        work: impl FnOnce(Stream) -> Work,
    ) -> Result<T> {
        let headers = self.request.headers();
        let (stream, feed) =
            stream::open(self.body.payload.take(), receive::admit(headers, MAX_STREAM_BYTES)?, max_bytes);
        match select(Box::pin(work(stream)), Box::pin(feed)).await {
            Either::Left((outcome, _)) => outcome,
            Either::Right(((), work)) => work.await,
        }
    }

    /// The fields `depart_at` and `traffic`.
    pub fn departure(&self, depart_at: Option<&TimeField>, traffic: Option<TrafficUse>) -> Result<Option<Departure>> {
        let ignores_traffic = traffic == Some(TrafficUse::Ignore);
        if ignores_traffic && depart_at.is_none() {
            return Err(Error::invalid("`traffic` can be ignored only with `depart_at`"));
        }
        let read = |when: &TimeField| {
            let moment = when.moment(self.service.zone())?;
            let traffic = (!ignores_traffic).then(|| TrafficAt::new(moment, Timestamp::now()));
            Ok(Departure { traffic, ..self.service.departure(moment)? })
        };
        depart_at.map(read).transpose().map_err(|error: Error| error.within("`depart_at`"))
    }

    /// The body as one object, in JSON or MessagePack.
    pub async fn body<T: DeserializeOwned + Send + 'static>(&mut self) -> Result<T> {
        self.raw_body(MAX_BODY_BYTES).await?.read(Body::object).await
    }

    pub fn ok(&self, value: &impl Serialize) -> Result<HttpResponse> {
        self.reply(StatusCode::OK, value)
    }

    pub fn reply(&self, status: StatusCode, value: &impl Serialize) -> Result<HttpResponse> {
        self.encoder().whole(status, value)
    }

    pub fn encoder(&self) -> Encoder {
        Encoder::new(self.request.headers())
    }
}
