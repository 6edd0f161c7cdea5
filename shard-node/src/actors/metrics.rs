//! The metrics of the actors in one process, whether that is the embedded server or a node.

use std::sync::LazyLock;

use nearway_protocol::{ActorId, Address};
use nearway_runtime::metrics::durations;
use prometheus::{
    CounterVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, Result,
    exponential_buckets,
};

pub static ACTOR_METRICS: LazyLock<ActorMetrics> =
    LazyLock::new(|| ActorMetrics::new().expect("the names and buckets are valid"));

pub struct ActorMetrics {
    pub(super) monitor_lag: Histogram,
    pub(super) append_time: Histogram,
    pub(super) failed_appends: IntCounter,
    pub(super) failed_snapshots: IntCounter,
    pub(super) lost_reports: IntCounter,
    pub(super) search_work: Histogram,
    pub(super) shard_searches: IntCounterVec,
    pub(super) shard_busy: CounterVec,
    store_failures: IntCounterVec,
    restarts: IntCounterVec,
    mailboxes: IntGaugeVec,
}

impl ActorMetrics {
    fn new() -> Result<Self> {
        let times = |name, help| {
            Histogram::with_opts(HistogramOpts::new(name, help).buckets(exponential_buckets(50e-6, 2.0, 18)?))
        };
        let store_failures =
            IntCounterVec::new(Opts::new("store_failures_total", "Writes that the store failed."), &["operation"])?;
        let restarts =
            IntCounterVec::new(Opts::new("actor_restarts_total", "Actors that stopped by themselves."), &["kind"])?;
        Address::all(1).for_each(|address| _ = restarts.with_label_values(&[address.kind()]));
        Ok(Self {
            monitor_lag: times("monitor_lag_seconds", "From when a shard's tick was due until it is done.")?,
            append_time: times("store_append_seconds", "Time to append to an owner's log.")?,
            failed_appends: store_failures.with_label_values(&["append"]),
            failed_snapshots: store_failures.with_label_values(&["snapshot"]),
            lost_reports: IntCounter::new(
                "learning_reports_lost_total",
                "Batches of live hops that were not learned from.",
            )?,
            search_work: Histogram::with_opts(durations(
                "shard_work_seconds",
                "Time that a shard works on a search.",
            )?)?,
            shard_searches: IntCounterVec::new(
                Opts::new("shard_searches_total", "Searches in a shard."),
                &["network", "shard"],
            )?,
            shard_busy: CounterVec::new(
                Opts::new("shard_busy_seconds_total", "Time that a shard works."),
                &["network", "shard"],
            )?,
            store_failures,
            restarts,
            mailboxes: IntGaugeVec::new(
                Opts::new("mailbox_depth", "Requests that wait for an actor."),
                &["network", "kind", "id"],
            )?,
        })
    }

    pub fn register(&self, registry: &Registry) -> Result<()> {
        [&self.monitor_lag, &self.append_time, &self.search_work]
            .into_iter()
            .try_for_each(|it| registry.register(Box::new(it.clone())))?;
        [&self.store_failures, &self.restarts, &self.shard_searches]
            .into_iter()
            .try_for_each(|it| registry.register(Box::new(it.clone())))?;
        registry.register(Box::new(self.shard_busy.clone()))?;
        registry.register(Box::new(self.lost_reports.clone()))?;
        registry.register(Box::new(self.mailboxes.clone()))
    }

    pub fn count_restart(&self, of: Address) {
        self.restarts.with_label_values(&[of.kind()]).inc();
    }

    /// To be called before each scrape, with all actors that are here, and the label of each network.
    pub fn set_waiting(&self, waiting: &[(ActorId, usize)], labels: &[String]) {
        self.mailboxes.reset();
        for &(ActorId { network, address }, count) in waiting {
            let network = labels.get(network.id.index()).map_or("", String::as_str);
            let id = match address {
                Address::Shard(shard) => shard.index(),
                Address::Directory(directory) => directory.index(),
                _ => 0,
            };
            self.mailboxes.with_label_values(&[network, address.kind(), &id.to_string()]).add(count as i64);
        }
    }
}
