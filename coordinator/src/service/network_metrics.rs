//! The metrics that tell the state of each network at the time of a scrape.

use nearway_protocol::LearnedSummary;
use prometheus::{GaugeVec, Opts, Registry, Result};

use super::status::Status;

pub struct NetworkMetrics {
    map: GaugeVec,
    shard_up: GaugeVec,
    shard_objects: GaugeVec,
    lost_rows: GaugeVec,
    off_road: GaugeVec,
    learned_hops: GaugeVec,
    learned_roads: GaugeVec,
    eta_error: GaugeVec,
    eta_bias: GaugeVec,
}

impl NetworkMetrics {
    pub fn new(registry: &Registry) -> Result<Self> {
        let gauge = |name, help, labels: &[&str]| {
            let gauge = GaugeVec::new(Opts::new(name, help), &[&["network"], labels].concat())?;
            registry.register(Box::new(gauge.clone())).map(|()| gauge)
        };
        Ok(Self {
            map: gauge("map_info", "1 for the map of each network.", &["name", "fingerprint"])?,
            shard_up: gauge("shard_up", "1 for each shard that is served.", &["shard"])?,
            shard_objects: gauge("shard_objects", "Objects in each served shard.", &["shard"])?,
            lost_rows: gauge("lost_rows", "Stored rows of traffic and profiles that fit no road of the map.", &[])?,
            off_road: gauge("off_road_objects", "Stored objects that have no road on the map.", &[])?,
            learned_hops: gauge("learned_hops", "Pairs of successive fixes that were learned from.", &[])?,
            learned_roads: gauge("learned_roads", "Roads that have evidence of their own.", &[])?,
            eta_error: gauge(
                "eta_error_ratio",
                "Median of |predicted / taken - 1| on the fleet's latest driving.",
                &["times"],
            )?,
            eta_bias: gauge(
                "eta_bias_ratio",
                "Median of predicted / taken - 1 on the fleet's latest driving.",
                &["times"],
            )?,
        })
    }

    /// What an owner that is away would tell keeps its last value.
    pub fn set(&self, statuses: &[Status]) {
        [&self.map, &self.shard_up, &self.shard_objects].into_iter().for_each(GaugeVec::reset);
        for Status { service, shards, lost_rows, off_road, learned, .. } in statuses {
            let network = service.network.label();
            self.map.with_label_values(&[network, service.name(), &service.map.fingerprint()]).set(1.0);
            for (shard, objects) in shards.iter().enumerate() {
                let labels = [network, &shard.to_string()];
                self.shard_up.with_label_values(&labels).set(u8::from(objects.is_ok()).into());
                objects.iter().for_each(|&objects| self.shard_objects.with_label_values(&labels).set(objects as f64));
            }
            let (hops, roads) = learned.map(|it| (it.hops as usize, it.roads)).unzip();
            let gauges = [&self.lost_rows, &self.off_road, &self.learned_hops, &self.learned_roads];
            for (gauge, count) in gauges.into_iter().zip([*lost_rows, *off_road, hops, roads]) {
                count.into_iter().for_each(|count| gauge.with_label_values(&[network]).set(count as f64));
            }
            let Some(LearnedSummary { accuracy, .. }) = learned else { continue };
            for (index, labels) in ["learned", "map"].map(|times| [network, times]).into_iter().enumerate() {
                let values = accuracy.map(|both| (both[index].median, both[index].bias)).unzip();
                for (gauge, value) in [(&self.eta_error, values.0), (&self.eta_bias, values.1)] {
                    match value {
                        Some(value) => gauge.with_label_values(&labels).set(value),
                        None => _ = gauge.remove_label_values(&labels),
                    }
                }
            }
        }
    }
}
