//! What every [`Store`] must do. Each function is given a new, empty store.

use bytes::Bytes;
use futures_util::future::join_all;
use nearway_map::DirectoryId;

use super::Durability::{Synced, Written};
use super::{Log, Sequence, Store, StoreError};
use crate::contract::contract_tests;

contract_tests!(
    a_new_log_is_empty,
    a_new_owner_finds_every_append_in_order,
    logs_do_not_mix,
    a_takeover_fences_the_former_owner,
    of_two_appends_after_one_sequence_only_the_first_is_kept,
    a_snapshot_replaces_what_it_covers_and_no_more,
    an_empty_snapshot_empties_the_log,
    a_late_snapshot_does_not_undo_a_newer_one,
    a_snapshot_cannot_cover_what_is_not_there,
    appends_go_on_during_a_big_snapshot,
    a_takeover_sees_all_of_a_running_snapshot_or_none,
    work_is_done_even_if_nobody_waits_for_it
);

async fn in_process(test: impl AsyncFnOnce(&dyn Store)) {
    let (_dir, store) = super::embedded::tests::new_store();
    test(&store).await;
}

async fn on_nats(test: impl AsyncFnOnce(&dyn Store)) {
    let (_server, backend) = crate::nats::tests::start().await;
    test(&*backend.store).await;
}

const LOG: Log = Log::Directory(nearway_map::NetworkSlot(0), DirectoryId(3));

fn records(texts: &[&'static str]) -> Vec<Bytes> {
    texts.iter().map(|&text| text.into()).collect()
}

fn big_snapshot() -> Vec<Bytes> {
    (0..24).map(|n| vec![n; 256 << 10].into()).collect()
}

async fn own(store: &dyn Store) -> Sequence {
    store.take_over(LOG).await.unwrap().last
}

async fn append(store: &dyn Store, mut after: Sequence, texts: &[&'static str]) -> Sequence {
    for record in records(texts) {
        let sequence = store.append(LOG, after, record, Written).await.unwrap();
        assert!(sequence > after);
        after = sequence;
    }
    after
}

async fn check(store: &dyn Store, snapshot: &[&'static str], tail: &[&'static str]) {
    let found = store.take_over(LOG).await.unwrap();
    assert_eq!((found.snapshot, found.tail), (records(snapshot), records(tail)));
}

async fn a_new_log_is_empty(store: &dyn Store) {
    check(store, &[], &[]).await;
    check(store, &[], &[]).await;
}

async fn a_new_owner_finds_every_append_in_order(store: &dyn Store) {
    let records: Vec<Bytes> = [100, 0, 3 << 20, 1, 15_000].map(|bytes| vec![bytes as u8; bytes].into()).into();
    let mut last = own(store).await;
    for (record, durability) in records.iter().zip([Written, Synced].into_iter().cycle()) {
        last = store.append(LOG, last, record.clone(), durability).await.unwrap();
    }
    let found = store.take_over(LOG).await.unwrap();
    assert!(found.tail == records && found.last > last);
}

async fn logs_do_not_mix(store: &dyn Store) {
    let name = |log| Bytes::from(format!("{log:?}"));
    join_all(Log::all(2).map(|log| async move {
        let last = store.take_over(log).await.unwrap().last;
        store.snapshot(log, last, vec![name(log); 2]).await.unwrap();
        store.append(log, last, name(log), Synced).await.unwrap();
    }))
    .await;
    for log in Log::all(2) {
        let found = store.take_over(log).await.unwrap();
        assert_eq!((found.snapshot, found.tail), (vec![name(log); 2], vec![name(log)]));
    }
}

async fn a_takeover_fences_the_former_owner(store: &dyn Store) {
    let former = append(store, own(store).await, &["a"]).await;
    let current = own(store).await;
    assert_eq!(store.append(LOG, former, "late".into(), Synced).await, Err(StoreError::Fenced));
    assert_eq!(store.snapshot(LOG, former, records(&["late"])).await, Err(StoreError::Fenced));
    append(store, current, &["b"]).await;
    check(store, &[], &["a", "b"]).await;
}

async fn of_two_appends_after_one_sequence_only_the_first_is_kept(store: &dyn Store) {
    let last = own(store).await;
    let [first, second] = ["first", "second"].map(|text| store.append(LOG, last, text.into(), Written));
    assert_eq!(second.await, Err(StoreError::Fenced));
    first.await.unwrap();
    check(store, &[], &["first"]).await;
}

async fn a_snapshot_replaces_what_it_covers_and_no_more(store: &dyn Store) {
    let covered = append(store, own(store).await, &["a", "b"]).await;
    append(store, covered, &["c"]).await;
    store.snapshot(LOG, covered, records(&["A", "", "B"])).await.unwrap();
    check(store, &["A", "", "B"], &["c"]).await;
    store.snapshot(LOG, own(store).await, records(&["ABC"])).await.unwrap();
    check(store, &["ABC"], &[]).await;
}

async fn an_empty_snapshot_empties_the_log(store: &dyn Store) {
    let last = own(store).await;
    store.snapshot(LOG, last, records(&["A"])).await.unwrap();
    store.snapshot(LOG, append(store, last, &["b"]).await, Vec::new()).await.unwrap();
    check(store, &[], &[]).await;
}

async fn a_late_snapshot_does_not_undo_a_newer_one(store: &dyn Store) {
    let older = append(store, own(store).await, &["a"]).await;
    let newer = append(store, older, &["b"]).await;
    store.snapshot(LOG, newer, records(&["AB"])).await.unwrap();
    store.snapshot(LOG, older, records(&["A"])).await.unwrap();
    check(store, &["AB"], &[]).await;
}

async fn a_snapshot_cannot_cover_what_is_not_there(store: &dyn Store) {
    let last = append(store, own(store).await, &["a"]).await;
    assert!(store.snapshot(LOG, Sequence(last.0 + 1000), records(&["A"])).await.is_err());
    check(store, &[], &["a"]).await;
}

async fn appends_go_on_during_a_big_snapshot(store: &dyn Store) {
    let last = append(store, own(store).await, &["a"]).await;
    let snapshot = store.snapshot(LOG, last, big_snapshot());
    append(store, last, &["b", "c", "d"]).await;
    snapshot.await.unwrap();
    let found = store.take_over(LOG).await.unwrap();
    assert!(found.snapshot == big_snapshot());
    assert_eq!(found.tail, records(&["b", "c", "d"]));
}

async fn a_takeover_sees_all_of_a_running_snapshot_or_none(store: &dyn Store) {
    let last = append(store, own(store).await, &["a"]).await;
    let snapshot = store.snapshot(LOG, last, big_snapshot());
    let during = store.take_over(LOG).await.unwrap();
    let expected = match snapshot.await {
        Ok(()) => (big_snapshot(), Vec::new()),
        Err(error) => {
            assert_eq!(error, StoreError::Fenced);
            (Vec::new(), records(&["a"]))
        }
    };
    let after = store.take_over(LOG).await.unwrap();
    assert!((during.snapshot, during.tail) == expected && (after.snapshot, after.tail) == expected);
}

async fn work_is_done_even_if_nobody_waits_for_it(store: &dyn Store) {
    drop(store.append(LOG, own(store).await, "a".into(), Written));
    check(store, &[], &["a"]).await;
}
