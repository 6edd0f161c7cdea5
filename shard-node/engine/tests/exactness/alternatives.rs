//! Places that may be on any of a few roads, against the reference for each road.

use nearway_protocol::driver::Alternative;

use super::forecast::any_departure;
use super::*;

/// The first has no charge, and the others have ever more. Small charges make ties.
fn roads(map: &Map, rng: &mut StdRng) -> Vec<Alternative> {
    let (count, step, mut charge) = (rng.random_range(1..=4), [2, 40_000][rng.random_range(0..2)], 0);
    let road = |_| {
        let next = charge + rng.random_range(0..step);
        (random::position(map, rng), Millis(std::mem::replace(&mut charge, next)))
    };
    (0..count).map(road).collect()
}

#[test]
fn each_object_is_timed_to_the_road_that_is_best_for_it_after_the_charge() {
    let mut off_first_road = 0;
    for (seed, ref mut rng) in seeded(400) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        city.fill([3, 30, 200][rng.random_range(0..3)], rng);
        city.change_traffic(rng);
        let reference = Reference::with_traffic(&map, city.live.clone());
        for _ in 0..5 {
            let (roads, direction) = (roads(&map, rng), Direction::BOTH[rng.random_range(0..2)]);
            let times: Vec<_> =
                roads.iter().map(|road| reference.times(road.0, direction, &city.positions())).collect();
            let best = |object: usize| {
                let reached = roads.iter().zip(&times).filter_map(|(&road, times)| Some((times[object]?, road)));
                reached.min_by_key(|&(time, (_, charge))| time + charge)
            };
            let asked = RandomQuery::new(rng);
            let (truth, max_eta) = asked.truth(&city, (0..city.objects.len()).map(|n| Some(best(n)?.0)).collect(), rng);
            let query = asked.query(&city, direction, Method::Auto);
            let (nearest, origins) = city
                .cluster
                .drive(async |driver| driver.nearest_to_any(&query, (&roads, max_eta), None).await)
                .unwrap();
            assert_eq!(ranked(&nearest), truth, "seed {seed}");
            for (hit, origin) in nearest.hits.iter().zip(origins) {
                let number = city.objects.keys().position(|id| *id == hit.object.id).unwrap();
                assert_eq!(origin, best(number).unwrap().1.0, "seed {seed}");
                off_first_road += usize::from(origin != roads[0].0);
            }
        }
    }
    assert!(off_first_road > 1000, "{off_first_road}");
}

#[test]
fn a_route_joins_the_two_roads_with_the_least_time_after_their_charges() {
    for (seed, ref mut rng) in seeded(300) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        city.set_learned(random::learned(&map, rng));
        city.change_traffic(rng);
        let reference = Reference::with_traffic(&map, city.live.clone());
        let ([origins, destinations], departure) =
            ([(); 2].map(|()| roads(&map, rng)), rng.random_bool(0.5).then(|| any_departure(&city, rng)));
        let time = |from, to| match &departure {
            Some(departure) => reference.times_at(&city.typical_at(departure), departure, from, &[to])[0],
            None => reference.times(from, Direction::From, &[to])[0],
        };
        let pairs = origins.iter().flat_map(|from| destinations.iter().map(move |to| (from, to)));
        let timed = pairs.filter_map(|(from, to)| Some((time(from.0, to.0)? + from.1 + to.1, [from.0, to.0])));
        let only_pair = (origins.len() + destinations.len() == 2).then(|| [origins[0].0, destinations[0].0]);
        let truth = timed.min_by_key(|&(time, _)| time).map(|(_, ends)| ends).or(only_pair);
        let ends =
            city.cluster.drive(async |driver| driver.best_ends([&origins, &destinations], departure.as_ref()).await);
        assert_eq!(ends.unwrap(), truth, "seed {seed}");
    }
}
