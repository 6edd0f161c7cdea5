//! Cluster membership and placement, on top of a message transport, a key-value store and a shared log store.
//!
//! NATS supplies all three, and so does the simulator. Nothing else here knows which.

mod backend;
mod kv;
mod lease;
mod maps;
mod member;
mod metrics;
mod table;
mod transport;
mod view;

pub use self::backend::Backend;
pub use self::kv::{BackendError, KvEntry, KvFuture, KvRevision, KvStore};
pub use self::lease::{Lease, LeaseTimer, MemberRole, Report};
pub use self::maps::{FixedMaps, MapSource};
pub use self::member::{JoinError, Member, has_members};
pub use self::metrics::{ClusterMetrics, NatsHealth};
pub use self::table::{Host, HostId, Placement, PlacementTable, Reload};
pub use self::transport::{Listener, MAX_PACKET_BYTES, MESSAGE_VERSION, PeerId, Transport, TransportError};
