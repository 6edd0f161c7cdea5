//! Requests to one JetStream stream, which is created on first use and again if it vanishes. Writes are
//! compare-and-swap on a subject's last sequence, and single messages are read from the stream's leader.

use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_nats::header::NATS_EXPECTED_LAST_SUBJECT_SEQUENCE;
use async_nats::{HeaderMap, Request, RequestErrorKind};
use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::api::{ApiError, ApiResponse, Result, StoredMessage, code};
use crate::cluster::{BackendError, KvRevision};
use crate::nats::connection::Connection;

/// A replicated stream takes one write per subject at a time, and may still report "busy" just after the last ack.
const BUSY_BACKOFF_MS: [u64; 7] = [1, 1, 2, 4, 8, 16, 32];
/// A read that is sent during an election is never answered, so it is repeated to find the new leader soon.
pub(super) const READ_ATTEMPTS: u32 = 4;
const HANDOVER_POLL: Duration = Duration::from_millis(10);
const NO_JETSTREAM: &str = "JetStream is off in NATS; start the server with -js, and enable JetStream for the account";
pub(super) const NOT_CLUSTERED: &str =
    "a single NATS server keeps one copy; leave --replicas out, or run NATS as a cluster";

/// How a stream is created, and how long its requests may take.
pub struct StreamSpec {
    pub name: String,
    pub subjects: String,
    /// Whether all messages are kept, or only the last one of each subject.
    pub keeps_history: bool,
    pub replicas: Option<u8>,
    pub max_bytes: Option<u64>,
    pub timeout: Duration,
}

pub struct Stream {
    pub connection: Arc<Connection>,
    pub(super) spec: StreamSpec,
    pub(super) setup_lock: Mutex<()>,
    /// Whether the stream is known to exist, and whether it ever was.
    pub(super) is_ready: AtomicBool,
    pub(super) was_ready: AtomicBool,
    pub(super) highest_seen: AtomicU64,
    pub(super) first_lack_of_peers: OnceLock<Instant>,
}

impl Stream {
    pub fn new(connection: Arc<Connection>, spec: StreamSpec) -> Self {
        let (is_ready, was_ready, highest_seen, first_lack_of_peers) = Default::default();
        Self { connection, spec, setup_lock: Mutex::new(()), is_ready, was_ready, highest_seen, first_lack_of_peers }
    }

    pub fn name(&self) -> &str {
        &self.spec.name
    }

    /// Returns the new sequence. `after` is the subject's expected last one, or 0 for none; `None` skips that check.
    pub async fn write(&self, subject: &str, after: Option<u64>, payload: Bytes) -> Result<u64> {
        let mut headers = HeaderMap::new();
        if let Some(after) = after {
            headers.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, after.to_string());
        }
        let write = async {
            self.ensure_exists().await?;
            for pause in BUSY_BACKOFF_MS {
                let request = || Request::new().headers(headers.clone()).payload(payload.clone());
                let response = self.request_to_leader(subject, request).await?;
                let Some(error) = response.error else {
                    let sequence = response.seq.map(|sequence| self.note_sequence(sequence));
                    return sequence.ok_or_else(|| self.unreachable("its answer names no sequence number"));
                };
                match (error.err_code, error.current_sequence()) {
                    (code::WRONG_LAST, Some(current)) => {
                        return Err(BackendError::Conflict { current: KvRevision(self.note_sequence(current)) });
                    }
                    (code::WRONG_LAST | code::SUBJECT_BUSY, _) => sleep(Duration::from_millis(pause)).await,
                    _ => return Err(self.classify(&error)),
                }
            }
            Err(self.unreachable("another write to the same subject is under way"))
        };
        self.with_timeout(write).await
    }

    pub async fn last(&self, subject: &str) -> Result<Option<StoredMessage>> {
        self.get(json!({ "last_by_subj": subject })).await
    }

    pub async fn next(&self, subjects: &str, after: u64) -> Result<Option<StoredMessage>> {
        self.get(json!({ "seq": after.saturating_add(1), "next_by_subj": subjects })).await
    }

    /// Removes these subjects' messages below a sequence. However late the request arrives, it removes no others.
    /// Returns how many there were.
    pub async fn purge(&self, subjects: &str, below: u64) -> Result<u64> {
        // A server may take 0 or 1 to mean no bound at all.
        if below <= 1 {
            return Ok(0);
        }
        let response =
            self.with_timeout(self.call("STREAM.PURGE", json!({ "filter": subjects, "seq": below }))).await?;
        response.error.map_or(Ok(response.purged), |error| Err(self.classify(&error)))
    }

    pub async fn with_timeout<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        timeout(self.spec.timeout, work).await.unwrap_or_else(|_| Err(self.timed_out()))
    }

    /// Sends up to `attempts` copies of a request, spread over the timeout, and takes the first answer.
    pub async fn hedged<T, F: Future<Output = Result<T>>>(&self, attempts: u32, send: impl Fn() -> F) -> Result<T> {
        let mut in_flight = FuturesUnordered::new();
        loop {
            in_flight.push(send());
            if let Ok(Some(response)) = timeout(self.spec.timeout / attempts, in_flight.next()).await {
                return response;
            }
            if in_flight.len() >= attempts as usize {
                return Err(self.timed_out());
            }
        }
    }

    async fn get(&self, query: Value) -> Result<Option<StoredMessage>> {
        let get = async {
            self.ensure_exists().await?;
            self.hedged(READ_ATTEMPTS, || self.call("STREAM.MSG.GET", query.clone())).await
        };
        match self.with_timeout(get).await? {
            ApiResponse { error: Some(error), .. } if error.err_code == code::NO_MESSAGE => Ok(None),
            ApiResponse { error: Some(error), .. } => Err(self.classify(&error)),
            ApiResponse { message: Some(message), .. } => {
                self.note_sequence(message.seq);
                Ok(Some(message))
            }
            _ => Err(self.unreachable("its answer holds no message")),
        }
    }

    fn note_sequence(&self, sequence: u64) -> u64 {
        self.highest_seen.fetch_max(sequence, Relaxed);
        sequence
    }

    pub(super) async fn call(&self, verb: &str, body: Value) -> Result<ApiResponse> {
        self.request(format!("$JS.API.{verb}.{}", self.name()), Request::new().payload(body.to_string().into())).await
    }

    /// Waits through a handover between two leaders. A request that nobody has received is safe to send again.
    async fn request_to_leader(&self, subject: &str, request: impl Fn() -> Request) -> Result<ApiResponse> {
        let began = Instant::now();
        while began.elapsed() < self.spec.timeout / 2 {
            if let Some(response) = self.try_request(subject.into(), request()).await? {
                return Ok(response);
            }
            sleep(HANDOVER_POLL).await;
        }
        self.request(subject.into(), request()).await
    }

    pub async fn request(&self, subject: String, request: Request) -> Result<ApiResponse> {
        self.try_request(subject, request).await?.ok_or_else(|| {
            self.is_ready.store(false, Relaxed);
            let has_jetstream = self.connection.client().map_or(true, |client| client.server_info().jetstream);
            if has_jetstream { self.unreachable("it has no leader") } else { self.setup_error(NO_JETSTREAM) }
        })
    }

    /// `None` if nobody listens on the subject.
    pub(super) async fn try_request(&self, subject: String, request: Request) -> Result<Option<ApiResponse>> {
        let client = self.connection.client()?;
        match self.connection.while_connected(client.send_request(subject, request)).await? {
            Ok(reply) => serde_json::from_slice(&reply.payload)
                .map(Some)
                .map_err(|error| self.unreachable(format!("its answer cannot be read: {error}"))),
            Err(error) => Err(match error.kind() {
                RequestErrorKind::NoResponders => return Ok(None),
                RequestErrorKind::MaxPayloadExceeded => BackendError::Refused(format!(
                    "a message is larger than the {} bytes that NATS allows; raise its max_payload",
                    client.max_payload()
                )),
                _ => self.unreachable(error),
            }),
        }
    }

    /// Decides whether an API error is final. One that is not known to be counts as transient.
    pub fn classify(&self, ApiError { err_code, description }: &ApiError) -> BackendError {
        let text = |remedy| format!("NATS refuses, for the stream {}: {description}; {remedy}", self.name());
        let refused = |remedy| BackendError::Refused(text(remedy));
        let make_room = "give JetStream more storage, or raise the limits of the stream or the account";
        match *err_code {
            code::OFF | code::OFF_FOR_ACCOUNT => self.setup_error(NO_JETSTREAM),
            code::NOT_CLUSTERED => BackendError::Refused(NOT_CLUSTERED.into()),
            code::NO_PEERS => self.unreachable(format!("{description}; it needs as many servers as --replicas")),
            code::ACCOUNT_FULL | code::NO_RESOURCES | code::STORAGE_FULL => BackendError::Full(text(make_room)),
            code::MESSAGE_TOO_LARGE => refused(make_room),
            // The same code also comes from a store that is closing, and from a write that may be half done.
            code::NOT_STORED if ["exceeded", "large", "no space"].iter().any(|word| description.contains(word)) => {
                BackendError::Full(text(make_room))
            }
            code::SUBJECTS_OVERLAP => refused("remove the other stream, or choose another --cluster"),
            code::BAD_CONFIG => refused("check --replicas, and that NATS is version 2.10.23 or later"),
            other if code::ACCOUNT_LIMITS.contains(&other) => refused("raise the account's limits"),
            code::NO_STREAM => {
                self.is_ready.store(false, Relaxed);
                self.unreachable("it has vanished, and will be made again")
            }
            _ => self.unreachable(description),
        }
    }

    fn timed_out(&self) -> BackendError {
        match self.connection.permission_error() {
            Some(text) => self.setup_error(&text),
            None => self.unreachable(format!("no answer came within {:?}", self.spec.timeout)),
        }
    }

    /// A server that is shutting down can look misconfigured, so the error is final only if the stream never worked.
    fn setup_error(&self, text: &str) -> BackendError {
        let kind = if self.was_ready.load(Relaxed) { BackendError::Unreachable } else { BackendError::Refused };
        kind(text.into())
    }

    pub fn unreachable(&self, cause: impl Display) -> BackendError {
        BackendError::Unreachable(format!("the NATS stream {} is not available: {cause}", self.name()))
    }
}
