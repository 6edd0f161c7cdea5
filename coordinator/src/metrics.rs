//! The coordinator's Prometheus metrics. Labels come from fixed tables, never from users' text.

use nearway_common::cluster::Meters;
use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, Result, TextEncoder,
};

use crate::service::Status;

pub struct Metrics {
    registry: Registry,
    /// By the route's place in the list that [`Metrics::new`] was given.
    pub latency: Vec<Histogram>,
    pub errors: IntCounterVec,
    pub rows_accepted: IntCounter,
    pub rows_stale: IntCounter,
    pub rows_rejected: IntCounter,
    pub queries: IntCounter,
    pub search_messages: IntCounter,
    shard_objects: IntGaugeVec,
}

impl Metrics {
    pub fn new(routes: impl Iterator<Item = &'static str>, cluster: Option<&Meters>) -> Result<Self> {
        fn add<C: Collector + Clone + 'static>(registry: &Registry, collector: Result<C>) -> Result<C> {
            let collector = collector?;
            registry.register(Box::new(collector.clone())).map(|()| collector)
        }
        let registry = Registry::new_custom(Some("nearway".into()), None)?;
        cluster.iter().try_for_each(|meters| meters.register(&registry))?;
        let counters = |name, help, label| add(&registry, IntCounterVec::new(Opts::new(name, help), &[label]));
        let latency = HistogramOpts::new("request_seconds", "Time from a request's headers to its reply.");
        let latency = latency.buckets(prometheus::exponential_buckets(10e-6, 2.0, 20)?);
        let latency = add(&registry, HistogramVec::new(latency, &["route"]))?;
        let rows = counters("object_writes_total", "Rows of object writes, by what became of them.", "outcome")?;
        let shard_objects = IntGaugeVec::new(Opts::new("shard_objects", "Objects in each served shard."), &["shard"]);
        Ok(Self {
            latency: routes.map(|route| latency.with_label_values(&[route])).collect(),
            errors: counters("request_errors_total", "Requests that failed, by their error code.", "code")?,
            rows_accepted: rows.with_label_values(&["accepted"]),
            rows_stale: rows.with_label_values(&["stale"]),
            rows_rejected: rows.with_label_values(&["rejected"]),
            queries: add(&registry, IntCounter::new("nearest_queries_total", "Nearest queries answered."))?,
            search_messages: add(
                &registry,
                IntCounter::new("search_messages_total", "Messages that those sent to shards."),
            )?,
            shard_objects: add(&registry, shard_objects)?,
            registry,
        })
    }

    pub fn render(&self, status: &Status) -> Result<String> {
        for (shard, objects) in status.shards.iter().enumerate() {
            let label = [shard.to_string()];
            match objects {
                Ok(objects) => self.shard_objects.with_label_values(&label).set(*objects as i64),
                Err(_) => _ = self.shard_objects.remove_label_values(&label),
            }
        }
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}
