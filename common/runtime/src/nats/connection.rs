//! A connection to NATS that reconnects for ever. While it is down, calls fail at once with the cause.

use std::collections::HashMap;
use std::future::ready;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, ConnectError, ConnectOptions, Event, ReconnectToServer, Server, ServerAddr, ServerError};
use tokio::sync::watch;
use tokio::time::sleep;

use super::options::Servers;
use crate::cluster::BackendError;
use crate::lock::lock;

/// The client drops a server after three unanswered pings.
const PING_INTERVAL: Duration = Duration::from_millis(700);
const CONNECT_TIMEOUT: Duration = Duration::from_millis(1500);
const MAX_RECONNECT_DELAY: Duration = Duration::from_millis(400);
/// Small, since commands in the client's queue cannot be cancelled and are sent late after a reconnect.
const MAX_QUEUED_COMMANDS: usize = 64;
/// For this long, a permission error from the server is taken as the cause of an unanswered request.
const PERMISSION_ERROR_TTL: Duration = Duration::from_secs(3);
/// How long a client stays open after it has been replaced: longer than any request waits for its answer.
const OVERLAP: Duration = Duration::from_secs(3);

/// Only a metric needs the right to this subject.
pub const ACCOUNT_INFO: &str = "$JS.API.INFO";

pub struct Connection {
    settings: ConnectOptions,
    addresses: Vec<ServerAddr>,
    client: watch::Sender<Option<Arc<Client>>>,
    /// Held while a second client connects.
    moving: tokio::sync::Mutex<()>,
    /// `None` while connected.
    error: watch::Sender<Option<BackendError>>,
    /// The servers are tried in turn, so that a frozen one is not the first to be tried again.
    turn: AtomicUsize,
    /// The attempts since the last successful connection.
    attempts: AtomicUsize,
    permission_error: Mutex<Option<(Instant, String)>>,
    pub log: Arc<ConnectionLog>,
}

impl Connection {
    pub fn open(settings: ConnectOptions, servers: &Servers, log: Arc<ConnectionLog>) -> Arc<Self> {
        let error = BackendError::Unreachable(format!("NATS at {servers} has not answered yet"));
        let error = watch::Sender::new(Some(error));
        let turn = AtomicUsize::new(usize::from(RandomState::new().hash_one(()) as u16));
        let ((client, attempts, permission_error, moving), addresses) = (Default::default(), servers.addresses.clone());
        let connection =
            Arc::new(Self { settings, addresses, client, moving, error, turn, attempts, permission_error, log });
        let this = connection.clone();
        tokio::spawn(async move {
            match this.connect(this.addresses.clone()).await {
                Ok(client) => {
                    this.client.send_replace(Some(client.into()));
                    this.refresh_state();
                }
                Err(error) => this.set_error(Some(BackendError::Refused(format!("NATS cannot be used: {error}")))),
            }
        });
        connection
    }

    /// Returns at once, with a client that connects in the background.
    async fn connect(self: &Arc<Self>, addresses: Vec<ServerAddr>) -> Result<Client, ConnectError> {
        let (for_events, for_servers) = (Arc::downgrade(self), Arc::downgrade(self));
        (self.settings.clone())
            .retry_on_initial_connect()
            .max_reconnects(None)
            .ping_interval(PING_INTERVAL)
            .connection_timeout(CONNECT_TIMEOUT)
            .request_timeout(None)
            .client_capacity(MAX_QUEUED_COMMANDS)
            .reconnect_delay_callback(|attempt| MAX_RECONNECT_DELAY * attempt.saturating_sub(1).min(16) as u32 / 16)
            .reconnect_to_server_callback(move |pool, _| {
                ready(for_servers.upgrade().and_then(|connection| connection.next_server(&pool)))
            })
            .event_callback(move |event| {
                if let Some(connection) = for_events.upgrade() {
                    connection.on_event(event);
                }
                ready(())
            })
            .connect(addresses)
            .await
    }

    /// Leaves a server that has announced its stop. A second client connects before the first one closes, since a
    /// plain reconnect would lose the messages that are on their way.
    async fn move_to_another_server(self: Arc<Self>) -> Option<()> {
        let (moving, old) = (self.moving.try_lock().ok()?, self.client().ok()?);
        let advertised = old.server_info().connect_urls.into_iter().filter_map(|url| url.parse().ok());
        let new = self.connect(self.addresses.iter().cloned().chain(advertised).collect()).await.ok()?;
        let old_server = old.server_info().server_id;
        while new.connection_state() != State::Connected || new.server_info().server_id == old_server {
            // With no other server to go to, the first client waits for this one's return.
            self.check().ok()?;
            sleep(Duration::from_millis(10)).await;
        }
        self.client.send_replace(Some(new.into()));
        self.refresh_state();
        drop(moving);
        sleep(OVERLAP).await;
        old.drain().await.ok()
    }

    /// Fails while there is no connection.
    pub fn check(&self) -> Result<(), BackendError> {
        self.error.borrow().clone().map_or(Ok(()), Err)
    }

    pub fn client(&self) -> Result<Arc<Client>, BackendError> {
        self.check().and_then(|()| self.client.borrow().clone().ok_or_else(lost))
    }

    /// Each client in turn.
    pub fn clients(&self) -> watch::Receiver<Option<Arc<Client>>> {
        self.client.subscribe()
    }

    /// Runs `work`, but abandons it if the connection is lost.
    pub async fn while_connected<T>(&self, work: impl Future<Output = T>) -> Result<T, BackendError> {
        let down = async { self.error.subscribe().wait_for(Option::is_some).await.is_ok() };
        tokio::select! {
            biased;
            done = work => Ok(done),
            _ = down => Err(lost()),
        }
    }

    /// The server's message size limit, less room for Nearway's headers.
    pub fn max_payload_bytes(&self) -> usize {
        self.client.borrow().as_deref().map_or(0, Client::max_payload).saturating_sub(128)
    }

    /// A recent permission error. NATS does not reply to a forbidden request, but reports it asynchronously.
    pub fn permission_error(&self) -> Option<String> {
        let (when, text) = lock(&self.permission_error).clone()?;
        (when.elapsed() < PERMISSION_ERROR_TTL).then_some(text)
    }

    fn next_server(&self, pool: &[Server]) -> Option<ReconnectToServer> {
        if self.attempts.fetch_add(1, Relaxed) >= pool.len() && !self.is_up() {
            self.set_error(Some(diagnose(pool)));
        }
        let server = pool.get(self.turn.fetch_add(1, Relaxed).checked_rem(pool.len())?)?;
        Some(ReconnectToServer { addr: server.addr.clone(), delay: None })
    }

    fn on_event(self: &Arc<Self>, event: Event) {
        match event {
            Event::ServerError(ServerError::Other(text)) if text.contains(ACCOUNT_INFO) => {}
            Event::ServerError(ServerError::Other(text)) if text.to_lowercase().contains("permissions violation") => {
                // Cut off the random part of an inbox subject, so that repeats of the error have the same text.
                let text = text.split(".inbox.").next().unwrap_or_default();
                let text = format!("NATS says: {text}; let its user use nearway.> and $JS.API.>");
                self.log.warn(&text);
                *lock(&self.permission_error) = Some((Instant::now(), text));
            }
            Event::ServerError(error) => self.log.warn(&format!("NATS says: {error}")),
            Event::LameDuckMode => drop(tokio::spawn(self.clone().move_to_another_server())),
            Event::SlowConsumer(_) => {
                self.log.warn("messages from NATS come faster than they are read, and some are lost")
            }
            _ => {}
        }
        self.refresh_state();
    }

    fn is_up(&self) -> bool {
        self.client.borrow().as_ref().is_some_and(|client| client.connection_state() == State::Connected)
    }

    /// The client drops events under load, so an event is only the trigger to read its actual state.
    fn refresh_state(&self) {
        if self.is_up() {
            self.attempts.store(0, Relaxed);
            self.set_error(None);
        } else if self.error.borrow().is_none() {
            self.set_error(Some(lost()));
        }
    }

    fn set_error(&self, error: Option<BackendError>) {
        if *self.error.borrow() != error {
            self.log.log_state(&error);
            self.error.send_replace(error);
        }
    }
}

fn lost() -> BackendError {
    BackendError::Unreachable("the connection to NATS is lost".into())
}

/// Explains why no server of the pool accepts the connection. The client keeps its errors only as text.
fn diagnose(pool: &[Server]) -> BackendError {
    let failure = |server: &Server| {
        let cause = server.last_error.as_deref().unwrap_or("the name is not known");
        (format!("{}:{}", server.addr.host(), server.addr.port()), cause.trim_start_matches("IO error: ").to_owned())
    };
    for (address, cause) in pool.iter().map(failure) {
        let mentions = |words: &[&str]| words.iter().any(|word| cause.to_lowercase().contains(word));
        if mentions(&["authorization violation", "authentication expired", "authentication revoked", "signing nonce"]) {
            return BackendError::Refused(format!(
                "NATS at {address} refuses the credentials; check the login in --nats, or --nats-credentials"
            ));
        }
        if mentions(&["tls error", "certificate", "fatal alert"]) {
            // What follows a semicolon is advice on the client's API, of no use to an operator.
            let cause = cause.trim_start_matches("TLS error: ").split(';').next().unwrap_or_default();
            return BackendError::Refused(format!(
                "TLS with NATS at {address} fails: {cause}; check the host in --nats, and --nats-ca, --nats-cert and \
                 --nats-key"
            ));
        }
    }
    let failures: Vec<_> = pool.iter().map(failure).map(|(address, cause)| format!("{address}: {cause}")).collect();
    BackendError::Unreachable(format!("NATS cannot be reached at {}", failures.join("; ")))
}

/// Logs for all connections of a process. They mostly fail together, so it suppresses repeats.
#[derive(Default)]
pub struct ConnectionLog {
    /// The last state that was logged: `Some(None)` for connected.
    state: Mutex<Option<Option<BackendError>>>,
    recent_warnings: Mutex<HashMap<String, Instant>>,
}

impl ConnectionLog {
    fn log_state(&self, error: &Option<BackendError>) {
        if lock(&self.state).replace(error.clone()).as_ref() != Some(error) {
            match error {
                None => tracing::info!("connected to NATS"),
                Some(error) => tracing::warn!("{error}"),
            }
        }
    }

    pub fn warn(&self, text: &str) {
        let mut recent = lock(&self.recent_warnings);
        recent.retain(|_, when| when.elapsed() < Duration::from_secs(60));
        if recent.len() < 16 && recent.insert(text.into(), Instant::now()).is_none() {
            tracing::warn!("{text}");
        }
    }
}
