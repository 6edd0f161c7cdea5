//! A process's cluster membership: it acquires a lease, renews it, and polls the placement table.
//!
//! A lease ends only by a compare-and-swap, either the holder's own or that of a process that has seen no renewal for
//! long enough. So a successful renewal proves that nobody has treated the lease as ended.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use nearway_map::Epoch;
use nearway_protocol::{Layout, Maps};
use tokio::time::Instant;

use super::backend::Backend;
use super::kv::{BackendError, KvEntry, KvRevision, KvStore};
use super::lease::{Lease, LeaseTimer, MemberRole, RENEW_INTERVAL, Report};
use super::maps::{HeldMaps, MapSource};
use super::table::{HostId, PlacementTable};
use super::view::{self, ClusterView, TABLE_KEY};

const IDLE_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Applies while a process joins or leaves, or an actor moves.
const BUSY_POLL_INTERVAL: Duration = Duration::from_millis(15);
/// After a longer gap between two polls, this process cannot tell whether others have missed renewals.
const MAX_POLL_GAP: Duration = Duration::from_secs(1);

/// Why this process cannot be a member.
#[derive(Debug, thiserror::Error)]
pub enum JoinError {
    #[error("the name {0:?} is in use by another node of this cluster; stop that node, or choose another --name")]
    NameInUse(String),
    #[error(
        "the cluster serves another map: its fingerprint is {theirs}, and this map's is {ours}. Give every process the \
         same .nearway file, or choose another --cluster. To change the map, replace that file everywhere and reload"
    )]
    OtherMap { theirs: Layout, ours: Layout },
    #[error(
        "the cluster is run by a version of Nearway with other messages. To upgrade it, stop all its processes first"
    )]
    OtherVersion,
    #[error(
        "NATS has lost data that it had confirmed; restart every process of the cluster to go on with what is left"
    )]
    StateLost,
    #[error("{0}")]
    KvStore(String),
}

/// The key that holds this process's lease, and its last successful write.
struct HeldLease {
    key: String,
    revision: KvRevision,
    renewed: Instant,
    /// Whether the last renewal met a conflict: with another process, or with an own write whose reply was lost.
    had_conflict: bool,
}

/// This process as a member of its cluster. Its caller drives it with [`Self::step`].
pub struct Member {
    backend: Backend,
    /// The value to store. `is_published` says whether the key-value store has it.
    lease: Lease,
    is_published: bool,
    held: Option<HeldLease>,
    lease_timer: Arc<LeaseTimer>,
    view: ClusterView,
    maps: HeldMaps,
    /// The stored table if that is for this process's maps, and else an empty one.
    table: Arc<PlacementTable>,
    last_poll: Option<Instant>,
    last_error: Option<String>,
}

impl Member {
    pub fn new(role: MemberRole, maps: Maps, source: Arc<dyn MapSource>, backend: Backend) -> Self {
        let (layout, peer, maps) = (maps.layout().clone(), backend.transport.id(), HeldMaps::new(maps, source));
        let (id, report, lease_timer, view, table, held, last_poll, last_error) = Default::default();
        let lease = Lease { role, peer, id, layout, reloaded: None, is_admitted: false, report };
        Self { backend, lease, is_published: false, held, lease_timer, view, maps, table, last_poll, last_error }
    }

    pub fn lease_timer(&self) -> &Arc<LeaseTimer> {
        &self.lease_timer
    }

    /// `None` before this process is admitted, and for at least one step after it has lost a lease.
    pub fn id(&self) -> Option<HostId> {
        self.lease.is_admitted.then_some(self.lease.id)
    }

    pub fn table(&self) -> &Arc<PlacementTable> {
        &self.table
    }

    /// Those that the cluster is committed to come first.
    pub fn maps(&self) -> impl Iterator<Item = &Maps> {
        self.maps.all()
    }

    /// Why the last step failed, if it did.
    pub fn last_error(&self) -> Option<&str> {
        self.last_error.as_deref()
    }

    /// The admitted processes, this one included. A node reads them only while it joins or leaves.
    pub fn members(&self) -> impl Iterator<Item = &Lease> {
        self.view.leases().filter(|lease| lease.is_admitted && *self.layout_of(lease) == self.lease.layout)
    }

    /// The coordinator with the oldest lease leads. Even if two believe that they do, compare-and-swap makes each table
    /// follow from the one before it.
    pub fn is_leader(&self) -> bool {
        let oldest = self.members().filter(|lease| lease.role == MemberRole::Coordinator).map(|lease| lease.id).min();
        oldest.is_some() && oldest == self.id() && self.lease_timer.is_valid()
    }

    /// Whether every host of the table is either an admitted member or certainly gone.
    pub fn knows_all_hosts(&self) -> bool {
        let is_member = |lease: &Lease| self.members().any(|member| member.id == lease.id);
        self.table.hosts.iter().all(|host| {
            self.view.has_read_lease_of(host) && self.view.leases().filter(|lease| lease.id == host.id).all(is_member)
        })
    }

    pub fn report(&mut self, report: Report) {
        self.is_published &= self.lease.report == report;
        self.lease.report = report;
    }

    /// Whether the last report is stored.
    pub fn is_reported(&self) -> bool {
        self.is_published
    }

    /// How long to wait before the next step.
    pub fn poll_interval(&self) -> Duration {
        let is_busy = !self.is_published || self.table.is_moving() || self.lease.report.is_leaving;
        let is_connected = self.held.is_some() && self.last_error.is_none();
        if is_busy && is_connected { BUSY_POLL_INTERVAL } else { IDLE_POLL_INTERVAL }
    }

    /// Renews the lease if that is due, polls the key-value store, and acts on what has changed.
    pub async fn step(&mut self) -> Result<(), JoinError> {
        let outcome = self.try_step().await;
        let metrics = &self.backend.metrics;
        metrics.has_lease.set(self.lease_timer.is_valid().into());
        metrics.is_leader.set(self.is_leader().into());
        metrics.table_epoch.set(self.table.epoch.0 as i64);
        let is_new = self.lease.id == KvRevision(0);
        self.last_error = match outcome {
            Ok(()) | Err(StepError::Backend(BackendError::Conflict { .. })) => None,
            Err(StepError::Backend(BackendError::Refused(cause) | BackendError::Full(cause))) if is_new => {
                return Err(JoinError::KvStore(cause));
            }
            Err(StepError::Backend(error)) => {
                self.view.note_poll(true);
                Some(error.to_string())
            }
            Err(StepError::Join(error)) => {
                self.leave().await;
                (self.lease.is_admitted, self.table) = (false, Arc::default());
                match &error {
                    JoinError::OtherMap { theirs, .. } if self.maps.find(theirs).await => {
                        tracing::warn!("the cluster serves the map {theirs}, which this process has opened to join it");
                        (self.lease.layout, self.lease.reloaded) = (theirs.clone(), None);
                        None
                    }
                    _ => return Err(error),
                }
            }
        };
        Ok(())
    }

    async fn try_step(&mut self) -> Result<(), StepError> {
        self.renew().await?;
        self.poll().await?;
        self.follow_table()?;
        if self.held.is_none() {
            return self.acquire_lease().await;
        }
        self.reconcile_lease();
        if self.held.is_some() && !self.lease.is_admitted {
            self.try_admit()?;
        }
        self.revoke_expired().await
    }

    async fn renew(&mut self) -> Result<(), StepError> {
        let is_due = |held: &&mut HeldLease| !self.is_published || held.renewed.elapsed() >= RENEW_INTERVAL;
        let Some(held) = self.held.as_mut().filter(is_due) else { return Ok(()) };
        let sent = Instant::now();
        match self.backend.kv.compare_and_swap(&held.key, held.revision, view::encode(&self.lease)).await {
            Ok(revision) => {
                (held.revision, held.renewed, held.had_conflict, self.is_published) = (revision, sent, false, true);
                if self.lease.is_admitted {
                    self.lease_timer.extend(sent);
                }
            }
            Err(BackendError::Conflict { current }) if current >= held.revision => held.had_conflict = true,
            Err(BackendError::Conflict { .. }) => return Err(JoinError::StateLost.into()),
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// A node in steady state polls only the table. Every other process polls the leases too.
    async fn poll(&mut self) -> Result<(), BackendError> {
        let (view, lease) = (&self.view, &self.lease);
        let is_steady = self.held.as_ref().is_some_and(|held| !held.had_conflict) && !lease.report.is_leaving;
        let polls_all = lease.role == MemberRole::Coordinator || !lease.is_admitted || !is_steady;
        let (after, only) = if polls_all { (view.cursor, None) } else { (view.table_revision, Some(TABLE_KEY)) };
        let entries = self.backend.kv.changes(after, only).await?;
        let now = Instant::now();
        self.view.note_poll(self.last_poll.replace(now).is_none_or(|last| now - last > MAX_POLL_GAP) || !polls_all);
        for entry in entries {
            if polls_all {
                self.view.cursor = self.view.cursor.max(entry.revision);
            }
            self.view.apply(entry);
        }
        Ok(())
    }

    /// The maps that a process serves, or will as soon as it reads the table.
    fn layout_of<'a>(&'a self, lease: &'a Lease) -> &'a Layout {
        Some(self.view.table.topology.committed()).filter(|layout| lease.holds(layout)).unwrap_or(&lease.layout)
    }

    /// A table for other maps is left from an earlier run of the cluster, unless it follows one for this process's maps.
    fn follow_table(&mut self) -> Result<(), JoinError> {
        let theirs = self.view.table.topology.committed();
        self.maps.adopt(theirs);
        let ours = self.maps.current.layout().clone();
        if *theirs == ours {
            self.table = Arc::clone(&self.view.table);
        } else if !self.table.topology.serving.0.is_empty() {
            return Err(other_maps(theirs, &ours));
        }
        let reloaded = self.maps.follow(&self.table);
        self.is_published &= (&ours, &reloaded) == (&self.lease.layout, &self.lease.reloaded);
        (self.lease.layout, self.lease.reloaded) = (ours, reloaded);
        Ok(())
    }

    async fn acquire_lease(&mut self) -> Result<(), StepError> {
        let is_own = |lease: &Lease| lease.peer == self.lease.peer;
        let is_free = |key: &String| self.view.by_key.get(key).is_none_or(|seen| seen.lease.iter().all(is_own));
        let mut coordinator_keys = (0..).map(|number| format!("coordinator {number}"));
        let key = match &self.lease.role {
            MemberRole::Node(name) => view::node_key(name),
            MemberRole::Coordinator => coordinator_keys.find(is_free).unwrap_or_default(),
        };
        let seen = self.view.by_key.get(&key);
        if let Some(seen) = seen.filter(|seen| !is_free(&key) && !self.view.may_be_revoked(seen)) {
            return match &self.lease.role {
                MemberRole::Node(name) if seen.is_surely_alive() => Err(JoinError::NameInUse(name.to_string()).into()),
                _ => Ok(()),
            };
        }
        let (renewed, first) = (Instant::now(), view::encode(&Lease { id: KvRevision(0), ..self.lease.clone() }));
        let expected = seen.map_or(KvRevision(0), |seen| seen.revision);
        let revision = self.backend.kv.compare_and_swap(&key, expected, first).await?;
        (self.lease.id, self.is_published) = (revision, false);
        self.held = Some(HeldLease { key, revision, renewed, had_conflict: false });
        Ok(())
    }

    /// Handles a newer write to this process's key, which is either its own renewal or the loss of its lease.
    fn reconcile_lease(&mut self) {
        let Some(held) = &mut self.held else { return };
        let Some(seen) = self.view.by_key.get(&held.key).filter(|seen| seen.revision > held.revision) else { return };
        if seen.lease.as_ref().is_some_and(|lease| lease.id == self.lease.id) {
            (held.revision, self.is_published) = (seen.revision, false);
        } else {
            tracing::warn!("this process was silent for too long and has lost its lease; it joins again");
            self.lease_timer.end();
            (self.held, self.lease.is_admitted) = (None, false);
        }
    }

    /// Of two processes with different maps, the one with the older lease stays.
    fn try_admit(&mut self) -> Result<(), JoinError> {
        let is_rival = |lease: &&Lease| *self.layout_of(lease) != self.lease.layout && lease.id < self.lease.id;
        let rivals = self.view.by_key.values().filter_map(|seen| Some((seen, seen.lease.as_ref().filter(is_rival)?)));
        if let Some((_, rival)) = rivals.clone().find(|(seen, rival)| rival.is_admitted && seen.is_surely_alive()) {
            return Err(other_maps(self.layout_of(rival), &self.lease.layout));
        }
        if rivals.count() == 0 && self.view.cursor >= self.lease.id {
            tracing::info!("joined the cluster");
            (self.lease.is_admitted, self.is_published) = (true, false);
        }
        Ok(())
    }

    async fn revoke_expired(&mut self) -> Result<(), StepError> {
        let is_own = |key: &String| self.held.as_ref().is_some_and(|held| held.key == *key);
        let expired = self.view.by_key.iter().find(|(key, seen)| self.view.may_be_revoked(seen) && !is_own(key));
        if let Some((key, revision)) = expired.map(|(key, seen)| (key.clone(), seen.revision)) {
            let revision = self.backend.kv.compare_and_swap(&key, revision, Bytes::new()).await?;
            tracing::warn!("{key:?} has gone silent, and its lease is revoked");
            self.view.apply(KvEntry { key, revision, value: Bytes::new() });
        }
        Ok(())
    }

    /// An epoch greater than that of every table so far.
    pub fn next_epoch(&self) -> Epoch {
        Epoch(self.view.table_revision.0 + 1)
    }

    /// Replaces the table that was last read. After a failure, the next step reads the current one.
    pub async fn publish(&mut self, table: &PlacementTable) {
        let (value, expected) = (view::encode(table), self.view.table_revision);
        if let Ok(revision) = self.backend.kv.compare_and_swap(TABLE_KEY, expected, value.clone()).await {
            self.view.apply(KvEntry { key: TABLE_KEY.into(), revision, value });
            // If that fails, so does the next step.
            _ = self.follow_table();
        }
    }

    /// Ends the lease, so that others need not wait for it to expire. The process must have stopped serving.
    pub async fn leave(&mut self) {
        self.lease_timer.end();
        if let Some(held) = self.held.take() {
            let _ = self.backend.kv.compare_and_swap(&held.key, held.revision, Bytes::new()).await;
        }
    }
}

fn other_maps(theirs: &Layout, ours: &Layout) -> JoinError {
    if theirs.0.is_empty() {
        JoinError::OtherVersion
    } else {
        JoinError::OtherMap { theirs: theirs.clone(), ours: ours.clone() }
    }
}

/// Whether any process renews a lease. If one has a lease at all, this takes a few renewals' time.
pub async fn has_members(kv: &dyn KvStore) -> Result<bool, BackendError> {
    let is_lease = |entry: &KvEntry| entry.key != TABLE_KEY && !entry.value.is_empty();
    let Some(last) = kv.changes(KvRevision(0), None).await?.into_iter().rfind(is_lease) else { return Ok(false) };
    tokio::time::sleep(3 * RENEW_INTERVAL).await;
    Ok(kv.changes(last.revision, None).await?.iter().any(is_lease))
}

#[derive(Debug, thiserror::Error)]
enum StepError {
    #[error(transparent)]
    Backend(#[from] BackendError),
    #[error(transparent)]
    Join(#[from] JoinError),
}
