//! The store takes a bounded part of the disk, and outlives a disk that refuses writes.

use std::os::unix::fs::MetadataExt;

use bytes::Bytes;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::*;
use crate::store::embedded::watermark::Watermark;

fn used_bytes(dir: &Path) -> u64 {
    walk(dir).iter().filter_map(|path| path.metadata().ok()).map(|file| file.blocks() * 512).sum()
}

#[tokio::test]
async fn endless_appends_and_snapshots_take_bounded_space() {
    const BOUND_BYTES: u64 = 110 << 20;
    const RECORD_BYTES: u64 = 60_000;
    let dir = tempdir().unwrap();
    let store = &EmbeddedStore::start(dir.path(), 2 << 20).unwrap();
    let (record, path) = (&Bytes::from(vec![1; RECORD_BYTES as usize]), dir.path());
    // An idle log must not stop the space of the others from being reclaimed.
    CountingOwner::take_over(store, Log::Registry).await.append(Synced).await.unwrap();

    join_all(Log::all(1).take(8).map(|log| async move {
        let mut last = store.take_over(log).await.unwrap().last;
        for _ in 0..5 * BOUND_BYTES / (8 * 20 * RECORD_BYTES) + 1 {
            for _ in 0..16 {
                last = store.append(log, last, record.clone(), Written).await.unwrap();
            }
            store.snapshot(log, last, vec![record.clone(); 4]).await.unwrap();
            let used = used_bytes(path);
            assert!(used < BOUND_BYTES, "the store takes {used} bytes");
        }
    }))
    .await;
    store.close();

    let store = open(path).unwrap();
    assert_eq!(CountingOwner::take_over(&store, Log::Registry).await.count, 1);
    for log in Log::all(1).take(8) {
        assert!(store.take_over(log).await.unwrap().snapshot == vec![record.clone(); 4]);
    }
}

#[tokio::test]
async fn a_written_record_is_synced_with_no_further_call() {
    let (dir, store) = new_store();
    let mut owner = CountingOwner::take_over(&store, Log::Registry).await;
    owner.append(Written).await.unwrap();
    // The watermark moves only after a sync. The minute merely keeps a failure from hanging.
    let is_synced = || Watermark::read(dir.path()).is_ok_and(|synced| synced.heads[0] == owner.last.0);
    assert!((0..6000).inspect(|_| thread::sleep(Duration::from_millis(10))).any(|_| is_synced()));
}

fn limit_file_size(bytes: Option<u64>) {
    let maximum = getrlimit(Resource::Fsize).maximum;
    setrlimit(Resource::Fsize, Rlimit { current: bytes.or(maximum), maximum }).unwrap();
}

async fn append_once_reopened(owner: &mut CountingOwner<'_>) {
    let begun = Instant::now();
    while let Err(error) = owner.append(Synced).await {
        assert!(error != StoreError::Fenced && begun.elapsed() < Duration::from_secs(60), "{error}");
        thread::sleep(Duration::from_millis(2));
    }
}

/// Fails writes at many places in the journal, in turn an append's and a snapshot's.
async fn write_through_outages(dir: &Path) {
    open(dir).unwrap().close();
    let store = open(dir).unwrap();
    let mut owner = CountingOwner::take_over(&store, Log::Registry).await;
    for outage in 0..12 {
        limit_file_size(Some(dir.join("db/0.jnl").metadata().unwrap().len() + outage * 1500));
        let oversized = Bytes::from(vec![0; 20_000]);
        let error = match outage % 2 {
            0 => store.append(owner.log, owner.last, oversized, Written).await.unwrap_err(),
            _ => store.snapshot(owner.log, owner.last, vec![oversized; 40]).await.unwrap_err(),
        };
        let message = error.to_string();
        assert!(message.contains(dir.to_str().unwrap()) && message.contains("too large"), "{message}");

        limit_file_size(Some(0));
        for _ in 0..3 {
            assert!(matches!(owner.append(Written).await, Err(StoreError::Failed(_))));
            thread::sleep(Duration::from_millis(6));
        }
        limit_file_size(None);
        append_once_reopened(&mut owner).await;
        for _ in 0..9 {
            owner.append(Written).await.unwrap();
        }
    }
}

#[tokio::test]
async fn writes_fail_while_the_disk_refuses_them_and_work_again_afterwards() {
    if let Some(dir) = child::dir() {
        return write_through_outages(&dir).await;
    }
    let dir = tempdir().unwrap();
    let output = child::spawn(dir.path()).wait_with_output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !errors.contains("panicked"), "{errors}");
    assert_eq!(CountingOwner::take_over(&open(dir.path()).unwrap(), Log::Registry).await.count, 120);
}
