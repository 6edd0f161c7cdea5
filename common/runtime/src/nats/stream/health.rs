//! Watches the store's stream for the metrics: whether it is served, by how many servers, and how full it is.

use std::time::Duration;

use async_nats::Request;
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout};

use super::api::{ApiResponse, code};
use super::client::Stream;
use crate::cluster::NatsHealth;
use crate::nats::connection::ACCOUNT_INFO;

const INTERVAL: Duration = Duration::from_secs(2);
/// Long, since a user may lack the right to ask, which NATS logs each time.
const ACCOUNT_INTERVAL: Duration = Duration::from_secs(300);
/// A follower answers its leader's heartbeat every second.
const MAX_SILENCE: Duration = Duration::from_secs(3);

impl Stream {
    /// It never returns, and does not create the stream.
    pub async fn watch(&self, health: &NatsHealth) {
        let (mut account_limit, mut account_due) = (None, Instant::now());
        loop {
            let found = timeout(INTERVAL, self.inspect(health)).await.ok().flatten();
            health.is_up.set(found.is_some().into());
            if let Some(config) = found.as_ref().filter(|config| !config.is_null()) {
                if Instant::now() >= account_due {
                    account_limit = timeout(INTERVAL, self.account_limit(health)).await.unwrap_or(account_limit);
                    account_due = Instant::now() + ACCOUNT_INTERVAL;
                }
                let least = limit(&config["max_bytes"]).into_iter().chain(account_limit).min();
                health.max_bytes.set(least.map_or(f64::INFINITY, |bytes| bytes as f64));
            }
            sleep(if found.is_some() { INTERVAL } else { INTERVAL / 4 }).await;
        }
    }

    /// The stream's settings, or null if there is none yet. `None` unless JetStream serves it.
    async fn inspect(&self, health: &NatsHealth) -> Option<Value> {
        let response =
            self.try_request(format!("$JS.API.STREAM.INFO.{}", self.name()), Request::new().payload("{}".into()));
        let ApiResponse { error, config, cluster, state, .. } = response.await.ok()??;
        if let Some(error) = error {
            return (error.err_code == code::NO_STREAM).then_some(Value::Null);
        }
        let (config, bytes) = (Value::from(config?), state["bytes"].as_i64()?);
        let replicas = config["num_replicas"].as_i64()?;
        if replicas > 1 && cluster["leader"].as_str().is_none_or(str::is_empty) {
            return None;
        }
        health.replicas.set(replicas);
        health
            .live_replicas
            .set(1 + cluster["replicas"].as_array().into_iter().flatten().filter(is_live).count() as i64);
        health.bytes.set(bytes);
        // A leader goes on for some seconds without its majority, but stores nothing.
        (2 * health.live_replicas.get() > replicas).then_some(config)
    }

    /// The size to which the account lets one copy grow. It counts every copy, and its other streams. Clients cannot
    /// read the limit of a server.
    async fn account_limit(&self, health: &NatsHealth) -> Option<i64> {
        let reply = self.connection.client().ok()?.request(ACCOUNT_INFO, "".into()).await.ok()?;
        let (account, replicas): (Value, _) = (serde_json::from_slice(&reply.payload).ok()?, health.replicas.get());
        let tier = account["tiers"].get(format!("R{replicas}")).unwrap_or(&account);
        let room = limit(&tier["limits"]["max_storage"])? - tier["storage"].as_i64()?;
        Some(health.bytes.get() + room.max(0) / replicas.max(1))
    }
}

fn limit(value: &Value) -> Option<i64> {
    value.as_i64().filter(|&bytes| bytes > 0)
}

/// `current` is of no use alone: under load a healthy follower often lacks the last write.
fn is_live(follower: &&Value) -> bool {
    // The silence is 0 also for one that has never spoken.
    let silence = Duration::from_nanos(follower["active"].as_u64().unwrap_or(0));
    follower["offline"] != true && silence < MAX_SILENCE && (!silence.is_zero() || follower["current"] == true)
}
