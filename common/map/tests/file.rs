//! The map file: what is saved opens as it was, and what is damaged is refused.

use std::io::Write;
use std::path::Path;

use nearway_map::network::Network;
use nearway_map::{Direction, FileError, Location, Map, TravelMode, Vehicle};
use nearway_testkit::random;
use nearway_testkit::reference::Reference;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// The length of the first block, which the fingerprint does not cover.
const BLOCK: usize = 64;

fn saved(seed: u64) -> (Map, Vec<u8>) {
    let map = random::map(&mut StdRng::seed_from_u64(seed));
    let bytes = bytes_of(&map);
    (map, bytes)
}

fn bytes_of(map: &Map) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    map.save(&folder.path().join("city.nearway")).unwrap();
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    std::fs::read(folder.path().join("city.nearway")).unwrap()
}

fn open(bytes: &[u8]) -> Result<Map, FileError> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    Map::open(file.path())
}

#[test]
fn a_saved_map_opens_as_it_was() {
    for seed in 0..30 {
        let (map, bytes) = saved(seed);
        let opened = open(&bytes).unwrap();
        assert_eq!(opened.fingerprint(), map.fingerprint());
        assert_eq!(bytes_of(&opened), bytes);
    }
}

#[test]
fn a_cut_off_changed_foreign_or_newer_file_is_refused_by_its_fault() {
    let (_, bytes) = saved(1);
    let changed = |offset: usize| {
        let mut bytes = bytes.clone();
        bytes[offset] ^= 4;
        open(&bytes)
    };
    assert!(matches!(open(&bytes[..bytes.len() - 1]), Err(FileError::Length { .. })));
    assert!(matches!(open(&bytes[..20]), Err(FileError::Damaged(_))));
    assert!(matches!(open(b""), Err(FileError::Foreign)));
    assert!(matches!(changed(0), Err(FileError::Foreign)));
    assert!(matches!(changed(8), Err(FileError::Version(5))));
    assert!(matches!(changed(bytes.len() / 2), Err(FileError::Damaged(_))));
}

#[test]
fn damage_under_a_matching_fingerprint_is_refused_or_harmless() {
    let mut refused = 0;
    for seed in 0..300 {
        let mut rng = StdRng::seed_from_u64(seed);
        let (_, mut bytes) = saved(seed % 10);
        let offset = rng.random_range(BLOCK..bytes.len());
        bytes[offset] = rng.random();
        let fingerprint = xxhash_rust::xxh3::xxh3_128(&bytes[BLOCK..]);
        bytes[24..40].copy_from_slice(&fingerprint.to_le_bytes());
        let Ok(map) = open(&bytes) else {
            refused += 1;
            continue;
        };
        let position = random::position(&map, &mut rng);
        let times = Reference::new(&map).times(position, Direction::To, &[position]);
        assert_eq!(times.len(), 1);
    }
    assert!(refused > 50, "only {refused} were refused");
}

/// A map file of the first format, which every later version must open.
///
/// It is a block of four nodes in two shards: a one-way primary road "Praça" through 1, 2 and 3, and a two-way
/// residential street on through 4 and back to 1.
#[test]
fn a_map_file_of_format_one_opens_whole() {
    let map = Map::open(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1.map")).unwrap();
    assert_eq!(map.fingerprint(), "5c3444f40076ad9a67830b397e18a9b1");
    assert_eq!((map.node_count(), map.shard_count(), map.timezone()), (4, 2, "Europe/Lisbon"));
    let snap = map.try_snap(41.0, -7.9995, None, 10.0).unwrap();
    assert_eq!(map.name(map.waypoint(snap.segment).road), Some("Praça"));
    let [one, two] = [1, 2].map(|id| map.locate(&Location::Node(id), 0.0).unwrap());
    // 83.9 m at 65 km/h.
    let time = Reference::new(&map).times(one, Direction::From, &[two])[0].unwrap();
    assert_eq!((time.seconds() * 100.0).round(), 465.0);
}

/// It is the street "Mews", way 7, through three nodes. It was imported for the left, which that format does not keep.
#[test]
fn a_map_file_of_format_two_opens_whole_and_only_the_left_needs_a_later_one() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-2.map");
    let map = Map::open(&path).unwrap();
    let road = map.waypoint(0).road;
    assert_eq!(
        (map.node_count(), map.name(road), map.way(road), map.drives_on_left()),
        (3, Some("Mews"), Some(7), false)
    );
    assert_eq!(bytes_of(&map), std::fs::read(path).unwrap());

    let rng = &mut StdRng::seed_from_u64(1);
    let network = Network { drives_on_left: true, ..random::network(rng) };
    let bytes = bytes_of(&Map::build(&network, &random::partition(&network, 2, rng), "UTC").unwrap());
    assert!(bytes[8] == 3 && open(&bytes).unwrap().drives_on_left());
}

/// It is the roundabout "Circus", way 7, through three nodes, imported for the left.
#[test]
fn a_map_file_of_format_three_opens_whole_and_only_a_vehicle_needs_a_later_one() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-3.map");
    let map = Map::open(&path).unwrap();
    let start = map.waypoint(0);
    assert_eq!((map.node_count(), map.name(start.road), map.vehicle()), (3, Some("Circus"), None));
    assert!(map.drives_on_left() && start.is_on_roundabout());
    assert_eq!(bytes_of(&map), std::fs::read(path).unwrap());

    let rng = &mut StdRng::seed_from_u64(1);
    let vehicle = Some(Vehicle { name: "cargo-bike".into(), mode: TravelMode::Cycling });
    let network = Network { vehicle, ..random::network(rng) };
    let bytes = bytes_of(&Map::build(&network, &random::partition(&network, 2, rng), "UTC").unwrap());
    assert_eq!((bytes[8], open(&bytes).unwrap().vehicle()), (4, network.vehicle.as_ref()));
}
