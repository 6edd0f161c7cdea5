//! The metrics of a process's transport, lease and placement, and of NATS as the process sees it.

use prometheus::{Gauge, IntCounter, IntCounterVec, IntGauge, Opts, Registry, Result};

#[derive(Clone)]
pub struct ClusterMetrics {
    pub frames_sent: IntCounter,
    pub packets_sent: IntCounter,
    pub bytes_sent: IntCounter,
    pub dropped_malformed: IntCounter,
    pub dropped_oversized: IntCounter,
    /// Frames of a format that this program does not know.
    pub dropped_version: IntCounter,
    pub calls_repeated: IntCounter,
    pub has_lease: IntGauge,
    pub is_leader: IntGauge,
    pub table_epoch: IntGauge,
    pub nats: NatsHealth,
    dropped: IntCounterVec,
}

/// The state of the store's stream. While it is not up, the others keep their last values.
#[derive(Clone)]
pub struct NatsHealth {
    pub is_up: IntGauge,
    pub replicas: IntGauge,
    pub live_replicas: IntGauge,
    pub bytes: IntGauge,
    pub max_bytes: Gauge,
}

impl ClusterMetrics {
    pub fn new() -> Result<Self> {
        let dropped = Opts::new("frames_dropped_total", "Frames and messages that were dropped unread, by reason.");
        let dropped = IntCounterVec::new(dropped, &["reason"])?;
        Ok(Self {
            frames_sent: IntCounter::new("frames_sent_total", "Frames sent to other processes.")?,
            packets_sent: IntCounter::new("messages_sent_total", "Requests and replies in those frames.")?,
            bytes_sent: IntCounter::new("frame_bytes_sent_total", "The size of those frames.")?,
            dropped_malformed: dropped.with_label_values(&["malformed"]),
            dropped_oversized: dropped.with_label_values(&["oversized"]),
            dropped_version: dropped.with_label_values(&["version"]),
            calls_repeated: IntCounter::new("calls_repeated_total", "Requests sent again for want of a reply.")?,
            has_lease: IntGauge::new("lease_held", "1 while this process's lease is in force.")?,
            is_leader: IntGauge::new("leader", "1 on the coordinator that places the actors.")?,
            table_epoch: IntGauge::new("placement_epoch", "The epoch of the placement that this process knows.")?,
            nats: NatsHealth {
                is_up: IntGauge::new("nats_up", "1 while NATS serves the store to this process.")?,
                replicas: IntGauge::new("nats_replicas", "The NATS servers that should keep the store.")?,
                live_replicas: IntGauge::new("nats_live_replicas", "Those of them that run and are in touch.")?,
                bytes: IntGauge::new("nats_store_bytes", "The size of one copy of the store.")?,
                max_bytes: Gauge::new("nats_store_max_bytes", "The size that its stream and its account allow.")?,
            },
            dropped,
        })
    }

    pub fn register(&self, registry: &Registry) -> Result<()> {
        for counter in [&self.frames_sent, &self.packets_sent, &self.bytes_sent, &self.calls_repeated] {
            registry.register(Box::new(counter.clone()))?;
        }
        let NatsHealth { is_up, replicas, live_replicas, bytes, max_bytes } = &self.nats;
        registry.register(Box::new(max_bytes.clone()))?;
        for gauge in [&self.has_lease, &self.is_leader, &self.table_epoch, is_up, replicas, live_replicas, bytes] {
            registry.register(Box::new(gauge.clone()))?;
        }
        registry.register(Box::new(self.dropped.clone()))
    }
}
