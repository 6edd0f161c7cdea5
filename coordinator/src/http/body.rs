//! Request bodies: decoded with errors that name the field.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use actix_web::http::header::{self, HeaderMap};
use nearway_protocol::{Code, Error, Result, msgpack};
use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::buffer::Buffer;
use crate::tasks;

/// The limit on all routes but bulk writes.
pub const MAX_BODY_BYTES: usize = 4 << 20;
/// Decoding this takes about a millisecond.
const MAX_INLINE_BYTES: usize = 128 << 10;
/// Phrases in the decoders' errors, and their replacements for users.
const PLAIN_WORDS: [(&str, &str); 2] =
    [("expected f64", "expected a number"), ("expected i64", "expected a whole number")];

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
    pub bytes: Buffer,
}

pub fn header_text(headers: &HeaderMap, name: header::HeaderName) -> Cow<'_, str> {
    headers.get(name).map_or(Cow::Borrowed(""), |value| String::from_utf8_lossy(value.as_bytes()))
}

impl Body {
    /// Whether decoding it is work for the background.
    pub fn is_large(&self) -> bool {
        self.bytes.len() > MAX_INLINE_BYTES
    }

    /// Runs `read`, in the background if the body is large.
    pub async fn read<T: Send + 'static>(self: Arc<Self>, read: fn(&Self) -> Result<T>) -> Result<T> {
        if self.is_large() { tasks::decode(move || read(&self)).await } else { read(&self) }
    }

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
#[derive(JsonSchema)]
#[schemars(inline, description = "")]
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

/// Decodes input that has failed once more, tracking the field's path. Valid input never pays for the tracking.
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
        // The message may quote nearly all of the text, and explaining it makes several copies.
        if text.len() > MAX_BODY_BYTES && fault.is_data() {
            return Error::invalid(format!(
                "a field is unknown or missing, at line {}, column {}",
                fault.line(),
                fault.column()
            ));
        }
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

/// Decodes one item of a batch.
pub fn from_value<T: DeserializeOwned>(value: &serde_json::Value) -> Result<T> {
    Object::deserialize(value).map(|Object(value)| value).map_err(|fault| explain::<T>(value, fault))
}

pub fn from_message_pack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let mut rest = bytes;
    match msgpack::read(&mut rest) {
        Ok(Object(value)) if rest.is_empty() => Ok(value),
        Ok(_) => Err(Error::invalid("there are bytes after the end of the MessagePack value")),
        Err(fault) => Err(explain::<T>(&mut msgpack::Decoder::new(bytes), format_args!("{fault} (in MessagePack)"))),
    }
}
