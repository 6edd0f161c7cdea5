//! The coordinator's Prometheus metrics. Labels come from fixed tables, never from users' text.

use nearway_common::cluster::Meters;
use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, Result, TextEncoder,
};

use crate::service::{Status, Tally};

/// What became of the rows of bulk writes.
pub struct RowCounters {
    pub accepted: IntCounter,
    pub stale: IntCounter,
    pub rejected: IntCounter,
}

impl RowCounters {
    fn new(by_outcome: &IntCounterVec) -> Self {
        let [accepted, stale, rejected] =
            ["accepted", "stale", "rejected"].map(|it| by_outcome.with_label_values(&[it]));
        Self { accepted, stale, rejected }
    }

    pub fn count(&self, tally: &Tally) {
        self.accepted.inc_by(tally.accepted as u64);
        self.stale.inc_by(tally.stale as u64);
        self.rejected.inc_by(tally.rejected as u64);
    }
}

pub struct Metrics {
    registry: Registry,
    /// By the route's place in the list that [`Metrics::new`] was given.
    pub latency: Vec<Histogram>,
    pub errors: IntCounterVec,
    pub object_rows: RowCounters,
    pub traffic_rows: RowCounters,
    pub queries: IntCounter,
    pub events: IntCounter,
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
            object_rows: RowCounters::new(&rows),
            traffic_rows: RowCounters::new(&counters(
                "traffic_rows_total",
                "Rows of traffic, by what became of them.",
                "outcome",
            )?),
            queries: add(&registry, IntCounter::new("nearest_queries_total", "Nearest queries answered."))?,
            events: add(&registry, IntCounter::new("monitor_events_total", "Events sent to readers."))?,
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
