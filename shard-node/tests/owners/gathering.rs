//! A directory with a remote store waits a moment for the feeds of its last round.

use std::sync::Arc;

use nearway_map::{CollectionId, DirectoryId, Location, Timestamp};
use nearway_protocol::*;
use nearway_runtime::store::Recovered;
use nearway_shard_node::owners::{Directory, Effect, Event, Owner};

use crate::system::{System, street};

#[test]
fn a_round_waits_for_as_many_batches_as_the_last_has_seen_or_for_its_timer() {
    let catalog = System::new().call(Address::Registry, ReadCatalog).unwrap();
    let collection = catalog.get(CollectionId(0)).unwrap().reference();
    let directory = Directory::new(Arc::new(street(40, 1)), DirectoryId(0));
    let mut owner = Owner::recover(Box::new(directory), Recovered::default()).unwrap();
    owner.gathers_writes = true;
    // Returns whether the event has begun a round that appends.
    let mut appends = |event| {
        let mut effects = Vec::new();
        owner.handle(Timestamp(1), event, &mut effects);
        effects.iter().any(|effect| matches!(effect, Effect::Append { .. }))
    };
    let mut ids = 0..;
    let mut write = |rows| {
        let rows = ids.by_ref().take(rows).map(|id: u32| ObjectEdit::at(id.to_string(), Location::Node(1))).collect();
        Event::Request((), WriteObjects { collection, mode: WriteMode::Bulk, rows }.into())
    };
    let (epoch, sequence, holds, zones, has_more) = Default::default();
    appends(Event::Request(
        (),
        ClaimUpdate { epoch, sequence, catalog, begins_full_set: true, holds, zones, has_more }.into(),
    ));
    appends(Event::Replies(Vec::new()));
    let stored = || Event::Appended(Ok(Default::default()));

    assert_eq!([write(1), write(1), stored(), stored()].map(&mut appends), [true, false, true, false]);
    assert_eq!([write(5), write(5), stored(), write(5)].map(&mut appends), [true, false, false, true]);
    assert_eq!(
        [stored(), write(5), Event::Timer, stored(), write(5)].map(&mut appends),
        [false, false, true, false, true]
    );
}
