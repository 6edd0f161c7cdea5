//! Watches the store's stream for the metrics: whether it is served, by how many servers, and how full it is.

use std::time::Duration;

use async_nats::Request;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::api::{ApiResponse, code};
use super::client::Stream;
use crate::cluster::NatsHealth;

const INTERVAL: Duration = Duration::from_secs(2);
/// A follower answers its leader's heartbeat every second.
const MAX_SILENCE: Duration = Duration::from_secs(3);

impl Stream {
    /// It never returns, and does not create the stream.
    pub async fn watch(&self, health: &NatsHealth) {
        loop {
            let is_up = timeout(INTERVAL, self.inspect(health)).await.is_ok_and(|is_up| is_up.is_some());
            health.is_up.set(is_up.into());
            sleep(if is_up { INTERVAL } else { INTERVAL / 4 }).await;
        }
    }

    /// `None` unless JetStream serves the stream, or says that there is none yet.
    async fn inspect(&self, health: &NatsHealth) -> Option<()> {
        let ask = async |verb: &str| {
            self.try_request(format!("$JS.API.{verb}"), Request::new().payload(json!({}).to_string().into()))
                .await
                .ok()?
        };
        let ApiResponse { error, config, cluster, state, .. } = ask(&format!("STREAM.INFO.{}", self.name())).await?;
        if let Some(error) = error {
            return (error.err_code == code::NO_STREAM).then_some(());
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
        (2 * health.live_replicas.get() > replicas).then_some(())?;
        // An account's limit counts every copy, and its other streams. Clients cannot read the limit of a server.
        let account = self.connection.client().ok()?.request("$JS.API.INFO", "".into()).await.ok();
        let account: Value = account.and_then(|reply| serde_json::from_slice(&reply.payload).ok()).unwrap_or_default();
        let tier = account["tiers"].get(format!("R{replicas}")).unwrap_or(&account);
        let room = limit(&tier["limits"]["max_storage"]).zip(tier["storage"].as_i64()).map(|(all, used)| all - used);
        let limits = [limit(&config["max_bytes"]), room.map(|room| bytes + room.max(0) / replicas.max(1))];
        health.max_bytes.set(limits.into_iter().flatten().min().map_or(f64::INFINITY, |bytes| bytes as f64));
        Some(())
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
