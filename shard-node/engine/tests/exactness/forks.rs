//! Searches on forks, while the shards go on changing.

use std::sync::Arc;

use nearway_map::{Direction, Fraction, Position, RoadPoint, Side};
use nearway_protocol::driver::Driver;
use nearway_protocol::{Method, Request};
use nearway_testkit::random;
use nearway_testkit::reference::Reference;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::city::{City, RandomQuery, object};
use crate::{check_a_query, ranked, seeded};

#[test]
fn a_fork_answers_for_its_own_moment_and_the_tables_that_it_leaves_are_exact_for_the_present() {
    for (seed, ref mut rng) in seeded(200) {
        let mut city = City::new(rng);
        let (map, fleet) = (Arc::clone(&city.map), [3, 60, 600, 9000][rng.random_range(0..4)]);
        city.fill(fleet, rng);
        for round in 0..8 {
            let (origin, direction) = (random::position(&map, rng), Direction::BOTH[rng.random_range(0..2)]);
            let (asked, reference) = (RandomQuery::new(rng), Reference::with_traffic(&map, city.live.clone()));
            let (truth, max_eta) = asked.truth(&city, reference.times(origin, direction, &city.positions()), rng);
            let query = asked.query(&city, direction, Method::LIVE[rng.random_range(0..Method::LIVE.len())]);
            let start = nearway_protocol::SearchStart { origin: None, seeds: Vec::new(), bound: max_eta };
            let request = Request::Search(nearway_protocol::Search::new(query.clone(), start));
            let mut forks: Vec<_> =
                city.cluster.shards.iter_mut().map(|it| it.fork_for_searches([&request].into_iter())).collect();

            (0..rng.random_range(0..3)).for_each(|_| city.churn(fleet, rng));
            (0..rng.random_range(0..3)).for_each(|_| city.change_traffic(rng));
            if round == 5 && seed % 4 == 0 {
                (fleet / 10..fleet).for_each(|number| city.remove(&format!("o{number}")));
            }
            let reference = Reference::with_traffic(&map, city.live.clone());
            if rng.random_bool(0.3) {
                check_a_query(&mut city, &reference, rng, seed);
            }

            let cache = Arc::clone(&city.cluster.cache);
            let ask =
                &mut |shard: nearway_map::ShardId, request| forks[shard.index()].answer(city.cluster.now, request);
            let nearest =
                Driver::local((&map, &cache), ask, async |driver| driver.nearest(&query, origin, max_eta).await);
            assert_eq!(ranked(&nearest.unwrap()), truth, "seed {seed}");
            city.cluster.shards.iter_mut().zip(forks).for_each(|(shard, fork)| shard.join(fork));

            let (truth, max_eta) = asked.truth(&city, reference.times(origin, direction, &city.positions()), rng);
            assert_eq!(ranked(&city.nearest(&query, origin, max_eta)), truth, "seed {seed}");
        }
    }
}

#[test]
fn a_crowd_on_one_road_is_ranked_exactly_from_anywhere_on_it() {
    for (seed, ref mut rng) in seeded(200) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        let Some(&road) = map.roads().choose(rng) else { continue };
        let spot = |rng: &mut rand::rngs::StdRng| {
            // Some differ by less than the order along a road can tell.
            let share = f64::from(rng.random_range(0..4)) / 4.0
                + [0.0, 1e-9, 0.2][rng.random_range(0..3)] * rng.random_range(0.0..1.0_f64).round();
            let side =
                Some(Side::BOTH[rng.random_range(0..2)]).filter(|&side| road.is_driven(side) && rng.random_bool(0.5));
            match rng.random_range(0..20) {
                0 => Position::Junction(road.head(Side::Forward)),
                _ => Position::Road(RoadPoint::along(rng.random_range(road.segments()), Fraction::new(share)), side),
            }
        };
        for _ in 0..6 {
            for _ in 0..150 {
                let position = spot(rng);
                let number = rng.random_range(0..400);
                city.put(nearway_protocol::Object { position, ..object(&map, number, rng) });
            }
            city.change_traffic(rng);
            let (origin, direction, asked) =
                (spot(rng), Direction::BOTH[rng.random_range(0..2)], RandomQuery::new(rng));
            let times = Reference::with_traffic(&map, city.live.clone()).times(origin, direction, &city.positions());
            let (truth, max_eta) = asked.truth(&city, times, rng);
            for method in Method::LIVE {
                assert_eq!(
                    ranked(&city.nearest(&asked.query(&city, direction, method), origin, max_eta)),
                    truth,
                    "seed {seed}"
                );
            }
        }
    }
}
