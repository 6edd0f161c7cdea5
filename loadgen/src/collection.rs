//! A collection that one run makes for itself and removes again, with the run's layers of traffic.
//! No other collection is ever written to.

use std::time::SystemTime;

use anyhow::{Context, Result, anyhow, bail};
use nearway_protocol::Code;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::client::{Client, Failure, Method};
use crate::events::Events;
use crate::layers::Layers;
use crate::wire::{self, Nearest, Written};

/// In metres. It is set on the collection, so that both sides snap alike whatever the server's default.
pub const SNAP_RADIUS: f64 = 200.0;

#[derive(Clone, Debug)]
pub struct Collection {
    pub client: Client,
    pub(crate) layers: Layers,
    path: String,
}

impl Collection {
    /// Runs `work` on a new collection with these settings, and deletes it however the work ends.
    pub async fn with_temporary<T>(
        client: &Client,
        settings: Value,
        stop: impl Future<Output = ()>,
        work: impl AsyncFnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        // Not from the seed: two runs with one seed may share a server.
        let name = format!("loadgen-{:x}-{:x}", std::process::id(), SystemTime::UNIX_EPOCH.elapsed()?.as_nanos());
        let path = format!("/v1/collections/{name}");
        let this = Self { client: client.clone(), layers: Layers::new(client, &name), path };
        this.create(settings).await.with_context(|| format!("cannot create the collection {name}"))?;
        tracing::info!("using the collection {name} at {}", client.url());
        let outcome = tokio::select! {
            outcome = work(&this) => outcome,
            () = stop => Err(anyhow!("interrupted")),
        };
        this.layers.remove_all().await;
        if let Err(failure) = client.delete(&this.path).await {
            tracing::warn!("the collection {name} is left behind ({failure}); remove it with DELETE {}", this.path);
        }
        outcome
    }

    async fn create(&self, mut settings: Value) -> Result<()> {
        match self.client.get::<IgnoredAny>(&self.path).await {
            Err(failure) if failure.code == Code::CollectionNotFound.name() => {}
            Err(failure) => return Err(failure.into()),
            Ok(_) => bail!("it exists already; run the command again"),
        }
        (settings["ttl"], settings["snap_radius"]) = (json!(0), json!(SNAP_RADIUS));
        Ok(self.client.send::<IgnoredAny>(Method::PUT, &self.path, &settings).await.map(drop)?)
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    /// The path of something in the collection, such as `claims/ride-1`.
    pub fn path(&self, rest: impl std::fmt::Display) -> String {
        format!("{}/{rest}", self.path)
    }

    /// The same collection, for use on another runtime.
    pub(crate) fn for_other_runtime(&self) -> Self {
        Self { client: self.client.for_other_runtime(), ..self.clone() }
    }

    /// Those of all its monitors.
    pub(crate) async fn events(&self) -> Result<Events, Failure> {
        Events::open(&self.client, &self.path("events")).await
    }

    pub async fn write(&self, rows: &[Value]) -> Result<Written, Failure> {
        self.client.send(Method::POST, &self.path("objects"), &rows).await
    }

    pub async fn nearest(&self, query: &Value) -> Result<Nearest, Failure> {
        let path = self.path(format_args!("nearest?{}", wire::parameters(query)));
        self.client.get(&path).await
    }
}
