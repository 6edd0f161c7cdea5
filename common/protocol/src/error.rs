//! The one table of errors. Every failure that a user can see has a code from it and a detail that names the cause.

use std::fmt;

use nearway_map::LocateError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

macro_rules! codes {
    ($($variant:ident, $status:literal, $name:literal, $title:literal;)*) => {
        /// The stable kind of an [`Error`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
        pub enum Code {
            $(#[serde(rename = $name)] $variant,)*
            /// The request has begun on a map or a network that is no longer the right one, and must begin again. Users
            /// see it only if that goes on and on.
            #[serde(rename(serialize = "shard_unavailable"))]
            #[schemars(skip)]
            Superseded,
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn http_status(self) -> u16 {
                match self { $(Self::$variant => $status,)* Self::Superseded => Self::ShardUnavailable.http_status() }
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* Self::Superseded => Self::ShardUnavailable.name() }
            }

            pub fn title(self) -> &'static str {
                match self { $(Self::$variant => $title,)* Self::Superseded => Self::ShardUnavailable.title() }
            }
        }
    };
}

codes! {
    InvalidRequest, 400, "invalid_request", "Invalid request";
    Unauthorized, 401, "unauthorized", "Unauthorized";
    Forbidden, 403, "forbidden", "Forbidden";
    CollectionNotFound, 404, "collection_not_found", "No such collection";
    NotFound, 404, "not_found", "Not found";
    MethodNotAllowed, 405, "method_not_allowed", "Method not allowed";
    NoneAvailable, 409, "none_available", "No object is available";
    AlreadyClaimed, 409, "already_claimed", "Already claimed";
    Conflict, 409, "conflict", "Conflict";
    TooLarge, 413, "too_large", "Too large";
    UnsupportedMediaType, 415, "unsupported_media_type", "Unsupported media type";
    OffRoad, 422, "off_road", "Off the road";
    UnknownNode, 422, "unknown_node", "Unknown node";
    UnknownRoad, 422, "unknown_road", "Unknown road";
    NoRoute, 422, "no_route", "No route";
    FutureTime, 422, "future_time", "Time in the future";
    MethodUnavailable, 422, "method_unavailable", "Method unavailable";
    ReloadFailed, 422, "reload_failed", "Reload failed";
    Overloaded, 429, "overloaded", "Overloaded";
    Internal, 500, "internal", "Internal error";
    ShardUnavailable, 503, "shard_unavailable", "Shard unavailable";
}

impl AsRef<Self> for Error {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Code {
    /// Whether the same request may well succeed in a moment.
    pub fn is_transient(self) -> bool {
        matches!(self, Self::Overloaded | Self::ShardUnavailable | Self::Superseded)
    }

    pub fn because(self, detail: impl fmt::Display) -> Error {
        Error { code: self, detail: shortened(detail.to_string()) }
    }
}

/// Cuts the middle out of a long detail, which may quote any amount of input. Its start names the field, and its end
/// says what was expected.
fn shortened(detail: String) -> String {
    const KEPT_CHARS_PER_END: usize = 500;
    let mut letters = detail.char_indices().map(|(at, _)| at);
    match (letters.nth(KEPT_CHARS_PER_END), letters.nth_back(KEPT_CHARS_PER_END)) {
        (Some(end), Some(start)) => format!("{}…{}", &detail[..end], &detail[start..]),
        _ => detail,
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub code: Code,
    pub detail: String,
}

impl Error {
    pub fn invalid(detail: impl fmt::Display) -> Self {
        Code::InvalidRequest.because(detail)
    }

    pub fn no_route() -> Self {
        Code::NoRoute.because("no road leads from the origin to the destination")
    }

    pub fn is_superseded(&self) -> bool {
        self.code == Code::Superseded
    }

    /// Names the field or part of the request in which the fault lies.
    pub fn within(self, part: impl fmt::Display) -> Self {
        self.code.because(format_args!("{part}: {}", self.detail))
    }
}

impl From<LocateError> for Error {
    fn from(error: LocateError) -> Self {
        let code = match error {
            LocateError::Invalid(_) => Code::InvalidRequest,
            LocateError::OffRoad(_) => Code::OffRoad,
            LocateError::UnknownNode(_) => Code::UnknownNode,
            LocateError::UnknownRoad(_) => Code::UnknownRoad,
        };
        code.because(error)
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
