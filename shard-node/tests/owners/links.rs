//! What holds while a shard or a directory is away, and when one starts again.

use nearway_map::{DirectoryId, Epoch, ShardId};
use nearway_protocol::*;
use nearway_runtime::store::StoreError;

use crate::only;
use crate::system::System;

const FIRST: Address = Address::Shard(ShardId(0));
const LAST: Address = Address::Shard(ShardId(3));

fn directory() -> Address {
    Address::Directory(DirectoryId::of("cab"))
}

/// Other ids in the directory of `cab`.
fn twins() -> impl Iterator<Item = String> {
    (0..).map(|n| format!("cab-{n}")).filter(|id| DirectoryId::of(id) == DirectoryId::of("cab"))
}

fn is_unavailable<T>(outcome: Result<T, Fault>) -> bool {
    outcome.is_err_and(|fault| Error::from(fault).code == Code::ShardUnavailable)
}

#[test]
fn a_shard_that_missed_a_move_is_sent_everything_again() {
    for cut_off in [FIRST, LAST] {
        let mut city = System::new();
        city.report("cab", 1, 0);
        city.unreachable.insert(cut_off);
        assert!(is_unavailable(city.write(city.fix("cab", 35, 0))));
        city.unreachable.clear();
        city.tick();
        assert_eq!(city.nearest(), only("cab", 35));
    }
}

#[test]
fn a_shard_keeps_no_car_whose_move_failed_beside_one_that_went_through() {
    let (mut city, twin) = (System::new(), twins().next().unwrap());
    for (one, other) in [("cab", twin.as_str()), (twin.as_str(), "cab")] {
        city.report(one, 1, 0);
        city.report(other, 1, 0);
        city.unreachable.insert(LAST);
        let rows = vec![city.fix(one, 15, 0), city.fix(other, 35, 0)];
        let write = WriteObjects { collection: city.cabs(), mode: WriteMode::Bulk, rows };
        assert!(is_unavailable(city.call(directory(), write)));
        city.unreachable.clear();
        city.tick();
        assert_eq!(city.nearest(), [(one.into(), 15), (other.into(), 35)]);
    }
}

#[test]
fn a_shard_that_is_away_fails_only_the_writes_and_claims_that_concern_it() {
    let (mut city, twin) = (System::new(), twins().next().unwrap());
    city.report("cab", 35, 0);
    city.unreachable.insert(LAST);
    for _ in 0..2 {
        assert!(is_unavailable(city.write(city.fix("cab", 1, 0))), "its old place is still on show");
        assert!(is_unavailable(city.write(city.fix("cab", 2, 5))), "nor may a late fix pass for stale");
        assert!(is_unavailable(city.claim("ride", "cab", 9000)), "nor a repeated claim for kept");
        assert!(city.report(&twin, 5, 0) && city.report(&twin, 15, 0) && city.claim("other", &twin, 9000).is_ok());
    }
    city.unreachable.clear();
    city.tick();
    assert!(matches!(city.claim("ride", "cab", 9000), Ok(ClaimOutcome::Kept(_))));
    assert_eq!(city.nearest(), []);
}

#[test]
fn a_car_stays_in_its_old_shard_until_its_new_one_has_it_even_under_a_new_directory() {
    let mut city = System::new();
    city.report("cab", 1, 0);
    city.unreachable.insert(LAST);
    assert!(is_unavailable(city.write(city.fix("cab", 35, 0))));
    city.replace(directory());
    city.unreachable.clear();
    assert_eq!(city.nearest(), only("cab", 1));
    city.tick();
    assert_eq!(city.nearest(), only("cab", 35));
}

#[test]
fn a_new_shard_does_not_serve_while_a_car_that_left_it_has_arrived_nowhere() {
    let mut city = System::new();
    city.report("cab", 1, 0);
    city.unreachable.insert(LAST);
    assert!(is_unavailable(city.write(city.fix("cab", 35, 0))));
    city.replace(FIRST);
    assert!(is_unavailable(city.call(FIRST, CheckReady)));
    city.unreachable.clear();
    city.tick();
    assert_eq!(city.nearest(), only("cab", 35));
}

#[test]
fn each_kind_of_actor_is_rebuilt_whole_from_upstream_and_the_store() {
    let mut city = System::new();
    let rows: Vec<ObjectEdit> = twins().take(5000).map(|id| city.fix(&id, 35, 0)).collect();
    let write = WriteObjects { collection: city.cabs(), mode: WriteMode::Bulk, rows };
    city.call(directory(), write).unwrap();
    city.report("cab", 1, 0);
    city.claim("ride", "cab", 9000).unwrap();
    for actor in [LAST, FIRST, directory(), Address::Registry] {
        city.replace(actor);
        assert_eq!(city.call(LAST, CheckReady), Ok(5000), "{actor}");
        assert_eq!((city.nearest()[0].1, city.claim("other", "cab", 1)), (35, Ok(ClaimOutcome::Taken)), "{actor}");
    }
}

#[test]
fn an_owner_that_is_fenced_or_unsure_of_its_log_answers_nothing_more() {
    for fault in [StoreError::Fenced, StoreError::Unreachable("no answer".into())] {
        let mut city = System::new();
        let requests = vec![ClaimRequest { key: "ride".into(), candidates: vec![("cab".into(), None)] }];
        let reserve = ReserveClaims { collection: city.cabs(), lease: nearway_map::Span(9000), requests };
        city.disk.fault = Some(fault);
        assert!(is_unavailable(city.call(Address::Registry, reserve.clone())));
        city.disk.fault = None;
        assert!(matches!(city.call(Address::Registry, reserve), Err(Fault::NotYet(_))));
    }
}

#[test]
fn a_directory_that_starts_again_takes_no_brief_that_was_meant_for_its_last_run() {
    let mut city = System::new();
    city.report("cab", 1, 0);
    let catalog = city.call(Address::Registry, ReadCatalog).unwrap();
    let sequence = UpdateSeq(Epoch(0), 1);
    let late = ClaimUpdate {
        epoch: Epoch(0),
        sequence,
        catalog,
        begins_full_set: true,
        holds: Vec::new(),
        zones: Vec::new(),
        has_more: false,
    };
    city.claim("ride", "cab", 30_000).unwrap();
    city.unreachable.insert(directory());
    city.replace(directory());
    city.unreachable.clear();
    assert_eq!(city.call(directory(), late).unwrap_err(), Fault::WrongEpoch(Epoch(1)));
    assert_eq!(city.nearest(), []);
    city.tick();
    assert_eq!(city.read("cab").unwrap().claim.unwrap(), "ride");
}

#[test]
fn the_registry_is_not_ready_while_it_would_refuse_to_confirm_a_claim() {
    let mut city = System::new();
    city.report("cab", 35, 0);
    city.unreachable.insert(LAST);
    assert!(city.claim("ride", "cab", 5000).is_err());
    assert!(city.call(Address::Registry, CheckReady).is_err());
    city.unreachable.clear();
    (0..2).for_each(|_| city.tick());
    assert!(city.call(Address::Registry, CheckReady).is_ok());
}
