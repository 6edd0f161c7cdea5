//! Errors in OSRM's shape, and with its codes.

use std::fmt::Display;

use actix_web::http::StatusCode;
use nearway_protocol::{Code, Error};
use schemars::JsonSchema;
use serde::Serialize;

#[derive(Debug)]
pub struct Refusal {
    code: &'static str,
    /// What it counts as in the metrics.
    pub error: Error,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "OsrmError")]
pub struct View<'a> {
    code: &'a str,
    /// Its cause, for people.
    message: &'a str,
}

impl Refusal {
    /// For one of OSRM's codes that says that the request is wrong.
    pub fn invalid(code: &'static str, message: impl Display) -> Self {
        Self { code, error: Error::invalid(message) }
    }

    pub fn options(message: impl Display) -> Self {
        Self::invalid("InvalidOptions", message)
    }

    pub fn no_way(code: &'static str, message: impl Display) -> Self {
        Self { code, error: Code::NoRoute.because(message) }
    }

    /// VROOM knows this message by its words, and reads the index at its end.
    pub fn no_segment(index: usize) -> Self {
        Code::OffRoad.because(format!("Could not find a matching segment for coordinate {index}")).into()
    }

    /// OSRM has only 400. What it does not know, such as a missing key or overload, keeps its own status.
    pub fn status(&self) -> StatusCode {
        match self.error.code.http_status() {
            status @ (401 | 403 | 405 | 429 | 500..) => StatusCode::from_u16(status).unwrap_or_default(),
            _ => StatusCode::BAD_REQUEST,
        }
    }

    pub fn view(&self) -> View<'_> {
        View { code: self.code, message: &self.error.detail }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let code = match error.code {
            Code::OffRoad => "NoSegment",
            Code::NoRoute => "NoRoute",
            Code::TooLarge => "TooBig",
            Code::Unauthorized => "Unauthorized",
            Code::Forbidden => "Forbidden",
            Code::MethodNotAllowed => "MethodNotAllowed",
            Code::Overloaded => "Overloaded",
            Code::ShardUnavailable => "ShardUnavailable",
            Code::Internal => "InternalError",
            _ => "InvalidValue",
        };
        Self { code, error }
    }
}

impl AsRef<Error> for Refusal {
    fn as_ref(&self) -> &Error {
        &self.error
    }
}
