//! The simulated store: logs in memory that outlive every process, on a disk that may refuse to write.

use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use nearway_runtime::store::{Durability, Log, Recovered, Sequence, Store, StoreError, StoreFuture};
use rand::RngExt;
use tokio::time::Instant;

use super::data::StoredLog;
use super::network::{MAX_DELAY, Party};
use super::state::{Link, State, TIMEOUT};
use crate::simulate::options::Sabotage;

impl State {
    fn stored_log(&mut self, log: Log) -> &mut StoredLog {
        self.logs.entry(log).or_default()
    }

    fn check_disk(&self) -> Result<(), StoreError> {
        let is_full = Instant::now() < self.disk_full_until;
        if is_full { Err(StoreError::Failed("the simulated disk is full".into())) } else { Ok(()) }
    }

    fn detour(&mut self) -> Duration {
        let is_late = Instant::now() < self.late_appends_until && self.rng.random_bool(0.3);
        if is_late { self.rng.random_range(TIMEOUT..MAX_DELAY) } else { Duration::ZERO }
    }

    fn take_over(&mut self, log: Log) -> Result<Recovered, StoreError> {
        self.check_disk()?;
        if self.sabotage == Some(Sabotage::Durability) {
            self.stored_log(log).tail.pop();
        }
        self.topology_changed.notify_waiters();
        Ok(self.stored_log(log).take_over())
    }

    fn append(&mut self, log: Log, after: Sequence, record: Bytes) -> Result<Sequence, StoreError> {
        self.trace.absorb((log, &record));
        if after != self.stored_log(log).last && self.sabotage != Some(Sabotage::Fencing) {
            return Err(StoreError::Fenced);
        }
        if let Err(refusal) = self.check_disk() {
            self.stored_log(log).torn = self.rng.random_bool(0.3).then_some(record);
            return Err(refusal);
        }
        Ok(self.stored_log(log).push(record))
    }

    fn snapshot(&mut self, log: Log, last: Sequence, records: Vec<Bytes>) -> Result<(), StoreError> {
        self.check_disk()?;
        self.stored_log(log).compact(last, records)?;
        self.snapshots += 1;
        Ok(())
    }
}

impl Link {
    fn ask_store<T: Send + 'static>(
        &self,
        detour: Duration,
        work: impl FnOnce(&mut State, &str) -> Result<T, StoreError> + Send + 'static,
    ) -> StoreFuture<T> {
        let (name, silence) =
            (self.name.clone(), || StoreError::Unreachable("the simulated store gave no answer".into()));
        self.ask(Party::Store, detour, move |state| work(state, &name))
            .map(move |answer| answer.ok_or_else(silence)?)
            .boxed()
    }
}

impl Store for Link {
    fn take_over(&self, log: Log) -> StoreFuture<Recovered> {
        self.ask_store(Duration::ZERO, move |state, name| {
            let outcome = state.take_over(log);
            state
                .trace
                .note("store", || format!("{name} takes {log:?} over: {:?}", outcome.as_ref().map(|it| it.last)));
            outcome
        })
    }

    fn append(&self, log: Log, after: Sequence, record: Bytes, _: Durability) -> StoreFuture<Sequence> {
        let detour = self.world.state().detour();
        self.ask_store(detour, move |state, name| {
            let outcome = state.append(log, after, record);
            state.trace.note("store", || format!("{name} appends to {log:?} after {after:?}: {outcome:?}"));
            outcome
        })
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn snapshot(&self, log: Log, last: Sequence, records: Vec<Bytes>) -> StoreFuture<()> {
        self.ask_store(Duration::ZERO, move |state, name| {
            let outcome = state.snapshot(log, last, records);
            state.trace.note("store", || format!("{name} cuts {log:?} short at {last:?}: {outcome:?}"));
            outcome
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use nearway_runtime::store::Durability::Synced;
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::simulate::trace::Trace;
    use crate::simulate::world::{Cut, CutMode, World};

    const LOG: Log = Log::Registry;

    async fn owned_store() -> (World, Arc<dyn Store>, Sequence) {
        let world = World::new(StdRng::seed_from_u64(1), Trace::new(false), None);
        world.state().network.conditions.latency = Duration::from_millis(9);
        tokio::spawn(world.clone().run_events());
        let store = world.connect(&"node".into()).unwrap().0.store;
        let last = store.take_over(LOG).await.unwrap().last;
        (world, store, last)
    }

    async fn check(store: &dyn Store, snapshot: &[&str], tail: &[&str]) {
        let found = store.take_over(LOG).await.unwrap();
        assert!(found.snapshot == snapshot && found.tail == tail, "{found:?}");
    }

    #[tokio::test(start_paused = true)]
    async fn of_two_appends_the_first_is_kept_though_nobody_waits_and_a_takeover_fences_both_kinds_of_write() {
        let (_, store, last) = owned_store().await;
        drop(store.append(LOG, last, "first".into(), Synced));
        assert_eq!(store.append(LOG, last, "second".into(), Synced).await, Err(StoreError::Fenced));
        let former = store.take_over(LOG).await.unwrap().last;
        check(&*store, &[], &["first"]).await;
        assert_eq!(store.append(LOG, former, "late".into(), Synced).await, Err(StoreError::Fenced));
        assert_eq!(store.snapshot(LOG, former, Vec::new()).await, Err(StoreError::Fenced));
    }

    #[tokio::test(start_paused = true)]
    async fn a_snapshot_replaces_what_it_covers_and_no_newer_snapshot() {
        let (_, store, older) = owned_store().await;
        let newer = store.append(LOG, older, "a".into(), Synced).await.unwrap();
        store.append(LOG, newer, "b".into(), Synced).await.unwrap();
        store.snapshot(LOG, newer, vec!["A".into()]).await.unwrap();
        store.snapshot(LOG, older, Vec::new()).await.unwrap();
        assert!(store.snapshot(LOG, Sequence(1000), Vec::new()).await.is_err());
        check(&*store, &["A"], &["b"]).await;
    }

    #[tokio::test(start_paused = true)]
    async fn an_append_may_take_effect_long_after_it_was_given_up() {
        let (world, store, last) = owned_store().await;
        let until = Instant::now() + Duration::from_secs(4);
        world.state().network.cuts.push(Cut { blocks: Box::new(|_, _| true), mode: CutMode::Holds, until });
        assert!(matches!(store.append(LOG, last, "late".into(), Synced).await, Err(StoreError::Unreachable(_))));
        tokio::time::sleep(Duration::from_secs(4)).await;
        check(&*store, &[], &["late"]).await;
    }
}
