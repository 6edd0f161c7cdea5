//! Encodes a reply in the format of the `Accept` header, within the memory that replies may take.

use std::cell::RefCell;
use std::io;

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::http::{ConnectionType, StatusCode, Version};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};
use bytes::Bytes;
use futures_util::Stream;
use nearway_protocol::{Code, Error, Result};
use rmp::encode::ValueWriteError;
use serde::Serialize;

use super::body::Media;
use super::buffer::{Buffer, REPLIES};
use super::json::WriteJson;

const MAX_BYTES: usize = 256 << 20;
/// Enough for ten results.
const INITIAL_CAPACITY: usize = 2048;
const MAX_RESERVED_ITEMS: usize = 32;

pub struct Encoder {
    is_message_pack: bool,
    bytes: Buffer,
}

/// An object whose one field is an array, encoded item by item so that the items need not exist at once.
pub struct ListEncoder {
    encoder: Encoder,
    is_empty: bool,
}

impl Encoder {
    pub fn new(headers: &HeaderMap) -> Self {
        Self { is_message_pack: prefers_message_pack(headers), ..Self::json() }
    }

    pub fn json() -> Self {
        Self { is_message_pack: false, bytes: REPLIES.buffer(MAX_BYTES) }
    }

    pub fn whole(self, status: StatusCode, value: &impl Serialize) -> Result<HttpResponse> {
        Ok(self.with(value)?.finish(status))
    }

    /// The first half of [`Self::whole`], which can run on any thread.
    pub fn with(mut self, value: &impl Serialize) -> Result<Self> {
        self.bytes.reserve(INITIAL_CAPACITY)?;
        self.value(value).map(|()| self)
    }

    /// As [`Self::whole`], with the status 200.
    pub fn quick(mut self, value: &impl WriteJson) -> Result<HttpResponse> {
        self.quick_value(value)?;
        Ok(self.finish(StatusCode::OK))
    }

    fn quick_value(&mut self, value: &impl WriteJson) -> Result<()> {
        thread_local!(static JSON: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        JSON.with_borrow_mut(|json| {
            json.clear();
            if !self.is_message_pack && value.write_json(json) { self.bytes.add(json) } else { self.value(value) }
        })
    }

    /// Push exactly `length` items to the result.
    pub fn list(mut self, field: &str, length: usize) -> Result<ListEncoder> {
        self.bytes.reserve((length.min(MAX_RESERVED_ITEMS) * INITIAL_CAPACITY).min(self.bytes.max_bytes()))?;
        self.begin_object(1)?;
        self.begin_list(field, length)
    }

    /// As [`Self::with`], for an object whose fields are all arrays.
    pub fn with_lists(mut self, lists: &[(&str, Vec<impl WriteJson>)]) -> Result<Self> {
        self.begin_object(lists.len())?;
        for (number, (field, items)) in lists.iter().enumerate() {
            let mut list = self.begin_list(field, items.len())?;
            items.iter().try_for_each(|item| list.push(item))?;
            self = list.encoder;
            self.punctuate(if number + 1 < lists.len() { b"]," } else { b"]}" })?;
        }
        Ok(self)
    }

    fn punctuate(&mut self, json: &[u8]) -> Result<()> {
        if self.is_message_pack { Ok(()) } else { self.bytes.add(json) }
    }

    fn begin_object(&mut self, fields: usize) -> Result<()> {
        if self.is_message_pack {
            rmp::encode::write_map_len(&mut self.bytes, fields as u32).map_err(to_api_error)?;
        }
        self.punctuate(b"{")
    }

    fn begin_list(mut self, field: &str, length: usize) -> Result<ListEncoder> {
        self.value(&field)?;
        if self.is_message_pack {
            rmp::encode::write_array_len(&mut self.bytes, length as u32).map_err(to_api_error)?;
        }
        self.punctuate(b":[")?;
        Ok(ListEncoder { encoder: self, is_empty: true })
    }

    fn value(&mut self, value: &impl Serialize) -> Result<()> {
        if !self.is_message_pack {
            return serde_json::to_writer(&mut self.bytes, value).map_err(to_api_error);
        }
        rmp_serde::encode::write_named(&mut self.bytes, value).map_err(|fault| match fault {
            rmp_serde::encode::Error::InvalidValueWrite(
                ValueWriteError::InvalidMarkerWrite(fault) | ValueWriteError::InvalidDataWrite(fault),
            ) => to_api_error(fault),
            other => to_api_error(io::Error::other(other)),
        })
    }

    pub fn finish(self, status: StatusCode) -> HttpResponse {
        let media = if self.is_message_pack { "application/msgpack" } else { "application/json" };
        let mut response = HttpResponse::with_body(status, Bytes::from_owner(self.bytes));
        response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(media));
        response.map_into_boxed_body()
    }
}

impl ListEncoder {
    pub fn push(&mut self, item: &impl WriteJson) -> Result<()> {
        if !std::mem::take(&mut self.is_empty) {
            self.encoder.punctuate(b",")?;
        }
        self.encoder.quick_value(item)
    }

    pub fn finish(mut self) -> Result<HttpResponse> {
        self.encoder.punctuate(b"]}")?;
        Ok(self.encoder.finish(StatusCode::OK))
    }
}

/// HTTP/1.0, which nginx speaks to its servers by default, has no chunks. The connection's end is then the body's.
pub fn streamed(
    request: &HttpRequest,
    mut response: HttpResponseBuilder,
    body: impl Stream<Item = Result<Bytes>> + 'static,
) -> HttpResponse {
    let mut response = response.streaming(body);
    if request.version() < Version::HTTP_11 {
        response.head_mut().no_chunking(true);
        response.head_mut().set_connection_type(ConnectionType::Close);
    }
    response
}

/// Unwraps the buffer's own error, such as an exceeded limit, from an encoder's.
fn to_api_error(fault: impl Into<io::Error>) -> Error {
    let other = |fault| Code::Internal.because(format!("the reply cannot be encoded: {fault}"));
    fault.into().downcast().unwrap_or_else(other)
}

fn prefers_message_pack(headers: &HeaderMap) -> bool {
    let ranges = headers.get_all(header::ACCEPT).filter_map(|value| value.to_str().ok());
    let mut best = (0.0, Media::Json);
    for range in ranges.flat_map(|value| value.split(',')) {
        let quality = range.split(';').find_map(|part| part.trim().strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        if let Some(media @ (Media::Json | Media::MessagePack)) = Media::named(range)
            && quality > best.0
        {
            best = (quality, media);
        }
    }
    best.1 == Media::MessagePack
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    impl WriteJson for usize {
        fn write_json(&self, json: &mut Vec<u8>) -> bool {
            json.extend((*self < 10).then(|| b'0' + *self as u8));
            *self < 10
        }
    }

    #[test]
    fn a_list_is_encoded_as_the_whole_would_be_and_refused_once_it_is_too_large() {
        for (is_message_pack, length) in [(false, 0), (false, 20), (true, 0), (true, 20)] {
            let new = || Encoder { is_message_pack, bytes: REPLIES.buffer(100) };
            let (mut list, mut whole) = (new().list("answers", length).unwrap(), new());
            (0..length).for_each(|item| list.push(&item).unwrap());
            whole.value(&json!({"answers": (0..length).collect::<Vec<_>>()})).unwrap();
            let body = actix_web::body::MessageBody::try_into_bytes(list.finish().unwrap().into_body()).unwrap();
            assert_eq!(body, *whole.bytes);
            assert_eq!(whole.value(&"x".repeat(100)).unwrap_err().code, Code::TooLarge);
        }
    }
}
