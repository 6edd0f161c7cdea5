//! Creating, closing and reopening a store, and directories that are not one.

use nearway_map::DirectoryId;
use xxhash_rust::xxh3::xxh3_64;

use super::*;
use crate::store::embedded::store_dir::{FORMAT_FILE, UNFINISHED, WATERMARK};

#[tokio::test]
async fn every_log_outlives_many_restarts() {
    let parent = tempdir().unwrap();
    let dir = parent.path().join("not/yet/there");
    for run in 0..5 {
        let store = open(&dir).unwrap();
        for (index, log) in Log::all(2).enumerate() {
            let mut owner = CountingOwner::take_over(&store, log).await;
            assert_eq!(owner.count, run * 7);
            for step in 0..7 {
                owner.append(Written).await.unwrap();
                if step + run as usize == index {
                    owner.snapshot().await.unwrap();
                }
            }
        }
    }
}

#[tokio::test]
async fn a_store_of_format_one_opens_whole_and_is_upgraded() {
    let ((dir, store), is_old) = (new_store(), |log: Log| matches!(log, Log::Registry | Log::Directory(..)));
    for log in Log::all(1).filter(|&log| is_old(log)) {
        CountingOwner::take_over(&store, log).await.append(Synced).await.unwrap();
    }
    store.close();
    // Format 1 differs only in these two files: its watermark has 17 logs.
    let body = fs::read(dir.path().join(WATERMARK)).unwrap()[8..8 * 19].to_vec();
    fs::write(dir.path().join(WATERMARK), [&xxh3_64(&body).to_be_bytes()[..], &body].concat()).unwrap();
    fs::write(dir.path().join(FORMAT_FILE), "nearway store 1\n").unwrap();
    for run in 0..2 {
        let store = open(dir.path()).unwrap();
        assert_eq!(fs::read_to_string(dir.path().join(FORMAT_FILE)).unwrap(), "nearway store 5\n");
        for log in Log::all(1) {
            let mut owner = CountingOwner::take_over(&store, log).await;
            assert_eq!(owner.count, run + u64::from(is_old(log)));
            owner.append(Synced).await.unwrap();
        }
    }
}

#[tokio::test]
async fn an_owner_stays_fenced_after_a_restart() {
    let (dir, store) = new_store();
    let former = store.take_over(Log::Registry).await.unwrap().last;
    store.take_over(Log::Registry).await.unwrap();
    store.close();
    let store = open(dir.path()).unwrap();
    assert_eq!(store.append(Log::Registry, former, "late".into(), Synced).await, Err(StoreError::Fenced));
    assert_eq!(store.snapshot(Log::Registry, former, Vec::new()).await, Err(StoreError::Fenced));
}

#[tokio::test]
async fn closing_finishes_what_was_submitted_and_fails_what_comes_later() {
    let (dir, store) = new_store();
    let last = store.take_over(Log::Registry).await.unwrap().last;
    let snapshot = store.snapshot(Log::Registry, last, vec![vec![7; 256 << 10].into(); 12]);
    let append = store.append(Log::Registry, last, "a".into(), Written);
    store.close();
    store.close();
    snapshot.await.unwrap();
    let late = store.append(Log::Registry, append.await.unwrap(), "b".into(), Written).await;
    assert_eq!(late, Err(StoreError::Failed(format!("the store in {} is closed", dir.path().display()))));

    let found = open(dir.path()).unwrap().take_over(Log::Registry).await.unwrap();
    assert_eq!((found.snapshot.len(), found.tail), (12, vec!["a".into()]));
}

#[tokio::test]
async fn a_log_that_does_not_exist_is_an_error() {
    let (_dir, store) = new_store();
    let error = store
        .append(Log::Directory(nearway_map::NetworkSlot(0), DirectoryId(1000)), Sequence(0), "a".into(), Written)
        .await;
    assert!(error.unwrap_err().to_string().contains("no log for"));
}

#[test]
fn a_store_is_opened_by_one_at_a_time() {
    let (dir, store) = new_store();
    assert_refused(dir.path(), "in use by another process");
    drop(store);
    open(dir.path()).unwrap();
}

#[test]
fn a_store_of_a_newer_version_is_refused() {
    let (dir, _) = new_store();
    assert_eq!(fs::read_to_string(dir.path().join(FORMAT_FILE)).unwrap(), "nearway store 5\n");
    fs::write(dir.path().join(FORMAT_FILE), "nearway store 6\nand more").unwrap();
    assert_refused(dir.path(), "has format 6, from a newer Nearway");
}

#[test]
fn a_directory_with_other_files_is_refused() {
    for name in ["notes.txt", ".hidden", "db", "format", "watermark", "check"] {
        let dir = tempdir().unwrap();
        fs::write(dir.path().join(name), "mine").unwrap();
        assert_refused(dir.path(), &format!("holds other files, such as `{name}`"));
    }
}

#[test]
fn a_file_is_no_directory() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let message = EmbeddedStore::open(file.path()).err().unwrap().to_string();
    assert!(message.contains("cannot create its directory"), "{message}");
}

#[test]
fn the_root_of_a_new_file_system_counts_as_empty() {
    let dir = tempdir().unwrap();
    fs::create_dir(dir.path().join("lost+found")).unwrap();
    open(dir.path()).unwrap();
    assert!(dir.path().join("lost+found").exists());
}

#[tokio::test]
async fn an_unfinished_creation_starts_again() {
    let dir = tempdir().unwrap();
    fs::create_dir(dir.path().join("db")).unwrap();
    for name in [UNFINISHED, "db/version", "db/0.jnl", "watermark"] {
        fs::write(dir.path().join(name), "").unwrap();
    }
    assert_eq!(CountingOwner::take_over(&open(dir.path()).unwrap(), Log::Registry).await.count, 0);
}
