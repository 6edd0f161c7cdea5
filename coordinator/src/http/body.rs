//! Request bodies: received within a limit, inflated, and decoded with errors that name the field.

use std::borrow::Cow;
use std::fmt;
use std::io::Read;
use std::marker::PhantomData;

use actix_web::dev::Payload;
use actix_web::http::header::{self, HeaderMap};
use futures_util::StreamExt;
use nearway_common::error::{Code, Error, Result};
use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// Deeper than any request, and shallow enough for any stack.
const MOST_NESTING: usize = 32;
/// What the decoders say, and what a user is told in its place.
const PLAIN_WORDS: [(&str, &str); 3] = [
    ("expected f64", "expected a number"),
    ("expected i64", "expected a whole number"),
    ("wrong msgpack marker", "invalid type:"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Media {
    Json,
    JsonLines,
    MessagePack,
    Table,
}

impl Media {
    pub fn named(header: &str) -> Option<Self> {
        Some(match header.split(';').next()?.trim().to_ascii_lowercase().as_str() {
            "application/json" | "application/geo+json" | "application/merge-patch+json" => Self::Json,
            "application/x-ndjson" | "application/ndjson" | "application/jsonl" | "application/x-jsonlines" => {
                Self::JsonLines
            }
            "application/msgpack" | "application/x-msgpack" | "application/vnd.msgpack" => Self::MessagePack,
            "text/csv" | "application/csv" | "text/tab-separated-values" => Self::Table,
            _ => return None,
        })
    }
}

pub struct Body {
    pub media: Media,
    pub bytes: Vec<u8>,
}

pub fn too_large(most_bytes: usize) -> Error {
    Code::TooLarge.because(format!("the body may have at most {} MiB on this route", most_bytes >> 20))
}

pub fn broke_off(cause: impl fmt::Display) -> Error {
    Error::invalid(format!("the body broke off: {cause}"))
}

pub fn not_gzip(fault: std::io::Error) -> Error {
    Error::invalid(format!("the body is not whole gzip ({fault}); with curl, send it by --data-binary"))
}

pub fn header_text(headers: &HeaderMap, name: header::HeaderName) -> Cow<'_, str> {
    headers.get(name).map_or(Cow::Borrowed(""), |value| String::from_utf8_lossy(value.as_bytes()))
}

/// Refuses a body by its headers, or tells whether they say that it is packed.
pub fn admit(headers: &HeaderMap, most_bytes: usize) -> Result<bool> {
    let says_gzip = says_gzip(&header_text(headers, header::CONTENT_ENCODING))?;
    match header_text(headers, header::CONTENT_LENGTH).parse::<u64>() {
        Ok(length) if length > most_bytes as u64 => Err(too_large(most_bytes)),
        _ => Ok(says_gzip),
    }
}

pub async fn receive(headers: &HeaderMap, payload: &mut Payload, most_bytes: usize) -> Result<Body> {
    let (media, says_gzip) = (media(&header_text(headers, header::CONTENT_TYPE))?, admit(headers, most_bytes)?);
    let mut bytes = Vec::new();
    while let Some(chunk) = payload.next().await {
        let chunk = chunk.map_err(broke_off)?;
        if bytes.len() + chunk.len() > most_bytes {
            return Err(too_large(most_bytes));
        }
        bytes.extend_from_slice(&chunk);
    }
    // No text or MessagePack body begins as gzip does, so a packed file needs no header.
    if says_gzip || bytes.starts_with(&GZIP_MAGIC) {
        let inflate = move || {
            let mut inflated = Vec::new();
            flate2::read::MultiGzDecoder::new(&bytes[..])
                .take(most_bytes as u64 + 1)
                .read_to_end(&mut inflated)
                .map(|_| inflated)
        };
        let inflated = tokio::task::spawn_blocking(inflate).await.map_err(|fault| Code::Internal.because(fault))?;
        bytes = inflated.map_err(not_gzip)?;
    }
    if bytes.len() > most_bytes { Err(too_large(most_bytes)) } else { Ok(Body { media, bytes }) }
}

fn media(content_type: &str) -> Result<Media> {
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

impl Body {
    /// An empty body is an object without fields.
    pub fn object<T: DeserializeOwned>(&self) -> Result<T> {
        match self.media {
            _ if self.bytes.is_empty() => from_json("{}"),
            Media::Json => from_json(&self.text()?),
            Media::MessagePack => from_message_pack(&self.bytes),
            Media::JsonLines | Media::Table => {
                Err(Code::UnsupportedMediaType.because("this route takes application/json or application/msgpack"))
            }
        }
    }

    /// UTF-8, or what a byte-order mark says, as in files that Windows tools save.
    pub fn text(&self) -> Result<Cow<'_, str>> {
        let (encoding, mark) = encoding_rs::Encoding::for_bom(&self.bytes).unwrap_or((encoding_rs::UTF_8, 0));
        let text = encoding.decode_without_bom_handling_and_without_replacement(&self.bytes[mark..]);
        text.ok_or_else(|| Error::invalid(format!("the body is not {} text; save it as UTF-8", encoding.name())))
    }
}

/// A struct that must be written with its field names. Serde would also take an array of the fields in order.
pub struct Object<T>(pub T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = T;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(fields))
            }
        }
        deserializer.deserialize_map(Fields(PhantomData)).map(Self)
    }
}

/// Decodes what is known to fail once more, this time keeping track of the field. Good input never pays for that.
fn explain<'de, T: Deserialize<'de>>(again: impl Deserializer<'de>, fault: impl fmt::Display) -> Error {
    let fault = PLAIN_WORDS.iter().fold(fault.to_string(), |text, (theirs, ours)| text.replacen(theirs, ours, 1));
    match serde_path_to_error::deserialize::<_, Object<T>>(again).err().map(|fault| fault.path().to_string()) {
        Some(path) if !matches!(path.as_str(), "." | "?") && !fault.starts_with("unknown field") => {
            // The fault of a prop names it already.
            let named = path.strip_prefix("props.").and_then(|prop| fault.strip_prefix(&format!("`{prop}`: ")));
            Error::invalid(named.unwrap_or(&fault)).within(format_args!("`{path}`"))
        }
        _ => Error::invalid(fault),
    }
}

pub fn from_json<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    let decoded = serde_json::from_str(text).map(|Object(value)| value);
    decoded.map_err(|fault| {
        // The text may be one row of many, where "line 1" would mislead.
        let message = fault.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        let cause = match fault.line() {
            _ if fault.is_data() => cause.to_owned(),
            1 => format!("not valid JSON: {cause} at column {}", fault.column()),
            _ => format!("not valid JSON: {message}"),
        };
        explain::<T>(&mut serde_json::Deserializer::from_str(text), cause)
    })
}

/// For a part of a request that was kept apart so that its faults spoil no other.
pub fn from_value<T: DeserializeOwned>(value: &serde_json::Value) -> Result<T> {
    Object::deserialize(value).map(|Object(value)| value).map_err(|fault| explain::<T>(value, fault))
}

pub fn message_pack_reader<R: Read>(bytes: R) -> rmp_serde::Deserializer<rmp_serde::decode::ReadReader<R>> {
    let mut reader = rmp_serde::Deserializer::new(bytes);
    reader.set_max_depth(MOST_NESTING);
    reader
}

pub fn from_message_pack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let mut rest = bytes;
    match Object::deserialize(&mut message_pack_reader(&mut rest)) {
        Ok(Object(value)) if rest.is_empty() => Ok(value),
        Ok(_) => Err(Error::invalid("there are bytes after the end of the MessagePack value")),
        Err(fault) => Err(explain::<T>(&mut message_pack_reader(bytes), format_args!("{fault} (in MessagePack)"))),
    }
}
