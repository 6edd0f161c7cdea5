//! Compresses replies with gzip for the clients that ask.

use std::future::poll_fn;
use std::io::{self, Write};

use actix_web::HttpResponse;
use actix_web::body::{BodySize, BodyStream, BoxBody, MessageBody};
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::stream;
use nearway_protocol::{Code, Result};

use super::buffer::REPLIES;
use crate::tasks;

/// Many clients always ask. A shorter reply, such as one with ten results, would take longer to compress than to find.
const MIN_BYTES: u64 = 2048;
/// Compressing this takes about a quarter of a millisecond.
const MAX_INLINE_BYTES: usize = 64 << 10;

fn accepts_gzip(headers: &HeaderMap) -> bool {
    let quality = |wanted: &str| {
        let codings =
            headers.get_all(header::ACCEPT_ENCODING).filter_map(|it| it.to_str().ok()).flat_map(|it| it.split(','));
        let mut parts = codings.map(|it| it.split(';').map(str::trim));
        parts.find_map(|mut parts| {
            parts.next().filter(|name| name.eq_ignore_ascii_case(wanted))?;
            Some(parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
        })
    };
    quality("gzip").or_else(|| quality("*")).is_some_and(|quality: f32| quality > 0.0)
}

/// A stream of events is not, since each must arrive at once.
pub fn is_compressible(response: &HttpResponse) -> bool {
    match response.body().size() {
        BodySize::Sized(bytes) => bytes >= MIN_BYTES,
        BodySize::Stream => response.headers().get(header::CONTENT_TYPE).is_none_or(|it| it != "text/event-stream"),
        BodySize::None => false,
    }
}

/// A reply that has a length keeps one. If there is no room for its compressed form, it goes as it is.
pub async fn compress(request: &HeaderMap, mut response: HttpResponse) -> HttpResponse {
    response.headers_mut().append(header::VARY, HeaderValue::from_static("Accept-Encoding"));
    if !accepts_gzip(request) {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let body = match body.try_into_bytes() {
        Ok(plain) => match run(plain.len(), {
            let plain = plain.clone();
            move || whole(&plain)
        })
        .await
        {
            Ok(packed) => packed.boxed(),
            Err(_) => return head.set_body(plain.boxed()),
        },
        Err(body) => streamed(body),
    };
    head.headers_mut().insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    head.set_body(body)
}

async fn run<T: Send + 'static>(bytes: usize, work: impl FnOnce() -> io::Result<T> + Send + 'static) -> Result<T> {
    let work = || work().map_err(|fault| Code::Internal.because(fault));
    if bytes > MAX_INLINE_BYTES { tasks::decode(work).await } else { work() }
}

fn whole(plain: &[u8]) -> io::Result<Bytes> {
    let mut encoder = GzEncoder::new(REPLIES.buffer(plain.len()), Compression::fast());
    encoder.write_all(plain)?;
    encoder.finish().map(Bytes::from_owner)
}

fn streamed(body: BoxBody) -> BoxBody {
    let step = async |state: Option<(BoxBody, GzEncoder<Vec<u8>>)>| {
        let Some((mut body, mut encoder)) = state else { return Ok::<_, Box<dyn std::error::Error>>(None) };
        while encoder.get_ref().is_empty() {
            let Some(chunk) = poll_fn(|context| body.as_pin_mut().poll_next(context)).await.transpose()? else {
                return Ok(Some((Bytes::from(encoder.finish()?), None)));
            };
            encoder = run(chunk.len(), move || encoder.write_all(&chunk).map(|()| encoder)).await?;
        }
        Ok(Some((std::mem::take(encoder.get_mut()).into(), Some((body, encoder)))))
    };
    BodyStream::new(stream::try_unfold(Some((body, GzEncoder::new(Vec::new(), Compression::fast()))), step)).boxed()
}
