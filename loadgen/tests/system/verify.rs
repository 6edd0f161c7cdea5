//! The server's answers equal the reference's, and `verify` notices when they do not.

use nearway_map::Millis;
use nearway_map::network::Network;
use nearway_testkit::random;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::server::{Server, city, partitioned};

#[test]
fn answers_in_the_demo_city_are_exact_whatever_the_shard_count() {
    let ours = partitioned(city(), 3);
    for shards in [1, 16] {
        let summary =
            Server::start(partitioned(city(), shards)).verify(&ours, "--objects 120 --rounds 3 --queries 30").unwrap();
        // Each of 180 queries is asked by five methods, and once in a batch.
        assert_eq!((summary.nearest, summary.claims), (180 * 6, 36));
        assert!(summary.routes > 2 * 36 + 10, "some go by objects, and some have an accuracy: {summary}");
        assert!(summary.results > 5000 && summary.off_road > 0 && summary.monitors > 300, "{summary}");
    }
}

#[test]
fn answers_under_traffic_are_exact_and_the_traffic_is_removed() {
    let (server, ours) = (Server::start(partitioned(city(), 8)), partitioned(city(), 3));
    let summary = server.verify(&ours, "--objects 120 --rounds 3 --queries 50 --traffic").unwrap();
    assert!(summary.traffic_rows > 500 && summary.off_closed_roads > 0, "{summary}");
    server.verify(&ours, "--objects 120 --rounds 1 --queries 30").unwrap();
}

#[test]
fn answers_on_awkward_random_maps_are_exact() {
    let mut results = 0;
    for seed in 0..12 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let network = Network { has_coordinates: seed % 4 != 0, ..random::network(rng) };
        let mut partition = |shards| {
            let parts = random::partition(&network, shards, rng);
            nearway_map::Map::build(&network, &parts, "Australia/Lord_Howe").unwrap()
        };
        let (server, ours) = (Server::start(partition([1, 2, 5, 16, 7][seed as usize % 5])), partition(2));
        let traffic = ["--forecast", "--traffic", "--traffic --forecast"][seed as usize % 3];
        let summary = server.verify(&ours, &format!("--objects 60 --rounds 3 --queries 15 --seed {seed} {traffic}"));
        results += summary.unwrap_or_else(|error| panic!("seed {seed}: {error:#}")).results;
    }
    assert!(results > 5000, "{results}");
}

#[test]
fn a_server_with_another_map_is_named_as_such() {
    let server = Server::start(random::map(&mut StdRng::seed_from_u64(1)));
    let error = server.verify(&partitioned(city(), 1), "").unwrap_err().to_string();
    assert!(error.starts_with("the server has another map"), "{error}");
}

#[test]
fn a_server_whose_turns_take_a_millisecond_longer_is_caught() {
    let mut slower = city().clone();
    slower.turns.iter_mut().flat_map(|all| &mut all.turns).for_each(|turn| turn.cost = turn.cost + Millis(1));
    let server = Server::start(partitioned(&slower, 2));
    let error = server.verify(&partitioned(city(), 2), "").unwrap_err().to_string();
    for part in ["wrong answer", "request:", "server:", "reference:", "another fingerprint"] {
        assert!(error.contains(part), "{error}");
    }
    assert_eq!(server.collections(), []);
}

#[test]
fn a_seed_repeats_a_run() {
    let map = || random::map(&mut StdRng::seed_from_u64(5));
    let server = Server::start(map());
    let run = |seed| server.verify(&map(), &format!("--rounds 2 --queries 10 --traffic --seed {seed}")).unwrap();
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}
