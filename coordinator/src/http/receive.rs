//! Receives request bodies, within limits on their size (also when inflated), their slowness and their total memory.

use std::fmt;
use std::io::{self, Write};
use std::time::Duration;

use actix_web::dev::Payload;
use actix_web::http::header::{self, HeaderMap};
use bytes::Bytes;
use flate2::write::MultiGzDecoder;
use futures_util::{FutureExt, Stream, StreamExt};
use nearway_protocol::{Code, Error, Result};
use nearway_runtime::schedule::TimeSlice;
use tokio::time::{Instant, timeout};

use super::body::{Body, Media, header_text};
use super::buffer::BODIES;

pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// This inflates to 1 MiB at most.
const INFLATE_CHUNK_BYTES: usize = 1 << 10;
/// A client may keep the server waiting this long in all. Each byte that it sends earns some of that time back.
const MAX_WAIT: Duration = Duration::from_secs(30);
const WAIT_PER_BYTE: Duration = Duration::from_millis(1);

/// The chunks of a body, which ends in an error if it comes too slowly.
pub struct TimedChunks<Chunks> {
    chunks: Chunks,
    wait_left: Duration,
}

impl<Fault: fmt::Display, Chunks: Stream<Item = Result<Bytes, Fault>> + Unpin> TimedChunks<Chunks> {
    pub fn new(chunks: Chunks) -> Self {
        Self { chunks, wait_left: MAX_WAIT }
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        // Most bodies have come with their headers, and need no timer.
        let (chunk, waited) = match self.chunks.next().now_or_never() {
            Some(chunk) => (chunk, Duration::ZERO),
            None => {
                let (began, chunk) = (Instant::now(), timeout(self.wait_left, self.chunks.next()).await);
                (chunk.map_err(|_| broke_off("it came too slowly"))?, began.elapsed())
            }
        };
        let chunk = chunk.transpose().map_err(broke_off)?;
        let won = WAIT_PER_BYTE.saturating_mul(chunk.as_ref().map_or(0, |chunk| chunk.len() as u32));
        self.wait_left = MAX_WAIT.min(self.wait_left.saturating_sub(waited) + won);
        Ok(chunk)
    }
}

pub fn broke_off(cause: impl fmt::Display) -> Error {
    Error::invalid(format!("the body broke off: {cause}"))
}

/// Passes on an [`Error`] that came through the inflater, and blames any other on the gzip data.
pub fn not_gzip(fault: io::Error) -> Error {
    let cause = |fault| format!("the body is not whole gzip ({fault}); with curl, send it by --data-binary");
    fault.downcast().unwrap_or_else(|fault| Error::invalid(cause(fault)))
}

/// Rejects a body by its headers, or returns whether they declare gzip.
pub fn admit(headers: &HeaderMap, max_bytes: usize) -> Result<bool> {
    let says_gzip = says_gzip(&header_text(headers, header::CONTENT_ENCODING))?;
    if length(headers) > Some(max_bytes) { Err(BODIES.too_large(max_bytes)) } else { Ok(says_gzip) }
}

pub fn may_be_long_table(headers: &HeaderMap, max_bytes: usize) -> bool {
    const MAX_GZIP_RATIO: usize = 1032;
    let content_type = header_text(headers, header::CONTENT_TYPE);
    let may_be_table = Media::named(&content_type).map_or(media(&content_type).is_ok(), |it| it == Media::Table);
    may_be_table && length(headers).is_none_or(|bytes| bytes > max_bytes / MAX_GZIP_RATIO)
}

fn length(headers: &HeaderMap) -> Option<usize> {
    header_text(headers, header::CONTENT_LENGTH).parse().ok()
}

pub async fn whole(headers: &HeaderMap, payload: &mut Payload, max_bytes: usize) -> Result<Body> {
    let (media, says_gzip) = (media(&header_text(headers, header::CONTENT_TYPE))?, admit(headers, max_bytes)?);
    let (mut chunks, mut bytes) = (TimedChunks::new(payload), BODIES.buffer(length(headers).unwrap_or(max_bytes)));
    // No text or MessagePack body begins as gzip does, so a gzipped file needs no header.
    while !says_gzip && !bytes.starts_with(&GZIP_MAGIC) {
        let Some(chunk) = chunks.next().await? else { return Ok(Body { media, bytes }) };
        bytes.add(&chunk)?;
    }
    // Until the body is whole it is only measured, so one that trickles holds no more memory than it has sent.
    let (mut measure, mut measured) = (MultiGzDecoder::new(SizeCheck { bytes: 0, max_bytes }), 0);
    loop {
        inflate(&bytes[measured..], &mut measure).await?;
        measured = bytes.len();
        let Some(chunk) = chunks.next().await? else { break };
        bytes.add(&chunk)?;
    }
    let size = measure.finish().map_err(not_gzip)?.bytes;
    let mut inflater = MultiGzDecoder::new(BODIES.buffer(size));
    inflater.get_mut().reserve(size)?;
    inflate(&bytes, &mut inflater).await?;
    Ok(Body { media, bytes: inflater.finish().map_err(not_gzip)? })
}

async fn inflate(packed: &[u8], inflater: &mut dyn Write) -> Result<()> {
    let mut slice = TimeSlice::begin();
    for piece in packed.chunks(INFLATE_CHUNK_BYTES) {
        inflater.write_all(piece).map_err(not_gzip)?;
        slice.yield_if_spent().await;
    }
    // The bytes that the inflater buffers may be those that exceed the limit.
    inflater.flush().map_err(not_gzip)
}

/// Counts bytes up to a limit, and keeps none.
struct SizeCheck {
    bytes: usize,
    max_bytes: usize,
}

impl Write for SizeCheck {
    fn write(&mut self, chunk: &[u8]) -> io::Result<usize> {
        self.bytes += chunk.len();
        if self.bytes <= self.max_bytes {
            Ok(chunk.len())
        } else {
            Err(io::Error::other(BODIES.too_large(self.max_bytes)))
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn media(content_type: &str) -> Result<Media> {
    let is_curls_default = content_type.starts_with("application/x-www-form-urlencoded");
    Media::named(content_type).or((content_type.is_empty() || is_curls_default).then_some(Media::Json)).ok_or_else(
        || {
            Code::UnsupportedMediaType.because(format!(
                "the Content-Type {content_type:?} is not read; use application/json or application/msgpack, \
             or for many objects also application/x-ndjson, application/geo+json or text/csv"
            ))
        },
    )
}

fn says_gzip(content_encoding: &str) -> Result<bool> {
    match content_encoding.trim().to_ascii_lowercase().as_str() {
        "" | "identity" => Ok(false),
        "gzip" | "x-gzip" => Ok(true),
        other => {
            Err(Code::UnsupportedMediaType.because(format!("the Content-Encoding {other:?} is not read; use gzip")))
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;

    /// The bytes that are taken of a body that comes in 200 chunks of this size, each after this pause.
    async fn taken(bytes: usize, seconds: u64) -> Result<usize> {
        let chunk = async |_| {
            tokio::time::sleep(Duration::from_secs(seconds)).await;
            Ok::<_, Error>(Bytes::from(vec![0; bytes]))
        };
        let (mut chunks, mut count) = (TimedChunks::new(Box::pin(stream::iter(0..200).then(chunk))), 0);
        while let Some(chunk) = chunks.next().await? {
            count += chunk.len();
        }
        Ok(count)
    }

    #[tokio::test(start_paused = true)]
    async fn a_body_that_stalls_or_drips_is_given_up_and_a_slow_steady_one_is_not() {
        assert_eq!(taken(25_000, 20).await, Ok(5_000_000));
        for (bytes, seconds) in [(1_000_000, 31), (10, 1)] {
            assert!(taken(bytes, seconds).await.unwrap_err().detail.contains("too slowly"));
        }
    }
}
