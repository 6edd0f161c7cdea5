//! A map file of the first format, which every later version must open.
//!
//! It is a block of four nodes in two shards: a one-way primary road "Praça" through 1, 2 and 3, and a two-way
//! residential street on through 4 and back to 1.

use std::path::Path;

use nearway_common::location::Location;
use nearway_common::map::Map;
use nearway_common::reference::Reference;
use nearway_common::units::Direction;

#[test]
fn a_map_file_of_format_one_opens_whole() {
    let map = Map::open(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1.map")).unwrap();
    assert_eq!(map.fingerprint(), "5c3444f40076ad9a67830b397e18a9b1");
    assert_eq!((map.node_count(), map.shard_count(), map.timezone()), (4, 2, "Europe/Lisbon"));
    let snap = map.snap_or_explain(41.0, -7.9995, None, 10.0).unwrap();
    assert_eq!(map.name(map.waypoint(snap.segment).road), Some("Praça"));
    let [one, two] = [1, 2].map(|id| map.locate(&Location::Node(id), 0.0).unwrap());
    // 83.9 m at 65 km/h.
    let time = Reference::new(&map).times(one, Direction::From, &[two])[0].unwrap();
    assert_eq!((time.seconds() * 100.0).round(), 465.0);
}
