//! A damaged store opens with all that was synced, or is refused and left as it was. A torn end is not damage.

use super::*;

const LOG_COUNT: usize = 3;
const RECORDS: u64 = 40;
const JOURNAL: &str = "db/0.jnl";

/// A closed store with tables, blob files, and records that only the journal holds.
async fn sample() -> DirContents {
    let (dir, store) = new_store();
    for log in Log::all(1).take(LOG_COUNT) {
        let mut owner = CountingOwner::take_over(&store, log).await;
        while owner.count < RECORDS {
            owner.append(Written).await.unwrap();
            if owner.count.is_multiple_of(15) {
                owner.snapshot().await.unwrap();
            }
        }
    }
    store.close();
    // Reopening drops the 64 MB of zeros with which a journal begins its life.
    let store = EmbeddedStore::open(dir.path()).unwrap();
    CountingOwner::take_over(&store, Log::Registry).await.append(Synced).await.unwrap();
    store.close();
    image(dir.path())
}

fn changed(image: &DirContents, path: impl AsRef<Path>, change: impl FnOnce(&mut Vec<u8>)) -> DirContents {
    let mut image = image.clone();
    change(image.get_mut(path.as_ref()).unwrap().as_mut().unwrap());
    image
}

fn without(image: &DirContents, path: impl AsRef<Path>) -> DirContents {
    let mut image = image.clone();
    image.retain(|other, _| !other.starts_with(&path));
    image
}

async fn check(damaged: &DirContents, what: &str) {
    let dir = restore(damaged);
    match open_or_refusal(dir.path()) {
        Ok(store) => {
            for (log, count) in Log::all(1).take(LOG_COUNT).map(|log| (log, RECORDS)).chain([(Log::Registry, 1)]) {
                let mut owner = CountingOwner::take_over(&store, log).await;
                assert_eq!(owner.count, count, "{what}");
                owner.append(Written).await.unwrap();
            }
        }
        Err(message) => {
            assert!(message.contains("is damaged") || message.contains("newer"), "{what}: {message}");
            assert!(!message.contains("stopped with"), "{what} made the database panic: {message}");
        }
    }
}

#[tokio::test]
async fn no_flipped_cut_or_deleted_file_loses_a_record_silently() {
    let (sample, mut rng) = (sample().await, StdRng::seed_from_u64(1));
    for (path, bytes) in &sample {
        check(&without(&sample, path), &format!("deleting {path:?}")).await;
        let Some(length) = bytes.as_ref().map(Vec::len).filter(|&length| length > 0) else { continue };
        check(&changed(&sample, path, Vec::clear), &format!("emptying {path:?}")).await;
        for turn in 0..if path == Path::new(JOURNAL) { 20 } else { 2 } {
            // Files keep their structure at their ends.
            let at = rng.random_range([0, length.saturating_sub(200)][turn % 2]..length);
            let bit = 1 << rng.random_range(0..8);
            check(&changed(&sample, path, |bytes| bytes[at] ^= bit), &format!("flipping {path:?} at {at}")).await;
            check(&changed(&sample, path, |bytes| bytes.truncate(at)), &format!("cutting {path:?} at {at}")).await;
        }
    }
}

#[tokio::test]
async fn no_byte_of_the_last_synced_batch_can_change_unnoticed() {
    let sample = sample().await;
    let length = sample[Path::new(JOURNAL)].as_ref().unwrap().len();
    for at in length - 60..length {
        check(&changed(&sample, JOURNAL, |bytes| bytes[at] ^= 0x80), &format!("flipping byte {at}")).await;
    }
}

#[tokio::test]
async fn a_refusal_names_the_damaged_file() {
    let sample = sample().await;
    let refused = |image: DirContents, cause: &str| assert_refused(restore(&image).path(), cause);
    refused(without(&sample, JOURNAL), "`db/*.jnl`, is missing");
    refused(changed(&sample, JOURNAL, |bytes| bytes.truncate(bytes.len() - 1)), "a journal (`db/*.jnl`) is cut");
    refused(changed(&sample, JOURNAL, |bytes| bytes[5000] ^= 1), "a journal (`db/*.jnl`) is cut");
    refused(without(&sample, "watermark"), "`watermark` is missing");
    refused(without(&sample, "format"), "`format` is missing");
    refused(without(&sample, "db/keyspaces/1/current"), "`db/keyspaces/1/current` is missing");
    for kind in ["db/keyspaces/1/tables", "db/keyspaces/1/blobs"] {
        let files: Vec<&PathBuf> = sample.keys().filter(|path| path.parent() == Some(Path::new(kind))).collect();
        let flipped = files.iter().fold(sample.clone(), |image, path| changed(&image, path, |bytes| bytes[9] ^= 1));
        refused(flipped, &format!("no checksum matches `{}`", files[0].display()));
    }
}

#[tokio::test]
async fn a_power_cut_may_cut_or_leave_holes_in_what_was_not_synced() {
    let before = sample().await;
    let dir = restore(&before);
    let store = EmbeddedStore::open(dir.path()).unwrap();
    let mut owner = CountingOwner::take_over(&store, Log::Registry).await;
    for _ in 0..10 {
        owner.append(Written).await.unwrap();
    }
    store.close();
    let journal = image(dir.path()).remove(Path::new(JOURNAL)).flatten().unwrap();
    let synced = before[Path::new(JOURNAL)].as_ref().unwrap().len();

    let mut rng = StdRng::seed_from_u64(2);
    for turn in 0..21 {
        let (mut torn, at) = (journal.clone(), rng.random_range(synced..journal.len()));
        match turn % 3 {
            0 => torn.truncate(at),
            1 => torn[at..].fill(0),
            _ => torn[at..journal.len().min(at + 512)].fill(0),
        }
        let dir = restore(&changed(&before, JOURNAL, |bytes| *bytes = torn));
        let store = open(dir.path()).unwrap();
        let mut owner = CountingOwner::take_over(&store, Log::Registry).await;
        assert!((1..=11).contains(&owner.count));
        owner.append(Synced).await.unwrap();
        store.close();
        assert_eq!(CountingOwner::take_over(&open(dir.path()).unwrap(), Log::Registry).await.count, owner.count);
    }
}
