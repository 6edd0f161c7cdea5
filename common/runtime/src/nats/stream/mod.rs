//! A JetStream stream, through the JSON API over core requests. `async_nats::jetstream` (0.53) is worse here:
//!
//! - It doubles the code of `async-nats` in every build, yet would replace only the request bodies. The hedged reads,
//!   the fast failure, the recreation and the classification of errors would all stay.
//! - Its errors keep the server's description private, and only that names the current sequence after a conflict.
//! - Its typed `Config` drops the settings that it does not know, so `--replicas` would reset an operator's.
//! - Its `kv` store uses other stream names and subjects than existing clusters have, and may read from stale replicas.

mod api;
mod client;
mod health;
mod scan;
mod setup;

pub use self::client::{Stream, StreamSpec};
