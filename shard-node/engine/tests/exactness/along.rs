//! Objects along a route, asked once and followed by a monitor, against the reference.

use nearway_protocol::driver::Trip;

use super::*;

const RANKS: [Rank; 2] = [Rank::Added, Rank::Offroute];

fn city(seed: u64, rng: &mut StdRng) -> (City, usize) {
    let map = if seed.is_multiple_of(3) { random::symmetric_map(rng) } else { random::map(rng) };
    let (mut city, fleet) = (City::of(map, Kind::Places), [3, 12, 60, 300][rng.random_range(0..4)]);
    city.fill(fleet, rng);
    (city, fleet)
}

/// Checks that it is a fastest route, and returns each object's detour from it.
fn detours(city: &City, reference: &Reference, route: &Route, trip: &Trip, seed: u64) -> Vec<Option<Millis>> {
    let fastest = reference.times(trip.origin, Direction::From, &[trip.destination])[0];
    assert_eq!((route.origin, Some(route.eta)), (trip.origin, fastest), "seed {seed}");
    check_route(&city.map, route, trip.destination, &|leg, time| time + reference.drive(leg), seed);
    reference.detours(route, trip.destination, trip.rank, &city.positions())
}

#[test]
fn every_method_ranks_as_dijkstra_does_by_both_ranks() {
    for (seed, ref mut rng) in seeded(500) {
        let (mut city, fleet) = city(seed, rng);
        let map = Arc::clone(&city.map);
        (0..seed % 3).for_each(|_| city.change_traffic(rng));
        let reference = Reference::with_traffic(&map, city.live.clone());
        for rank in RANKS.repeat(5) {
            let (origin, asked) = (random::position(&map, rng), RandomQuery::new(rng));
            let destination = if rng.random_bool(0.1) { origin } else { random::position(&map, rng) };
            let query = asked.query(&city, Direction::From, Method::Auto);
            let mut trip = Trip { query, origin, destination, rank, max_detour: Millis::ZERO };
            let Ok(first) = city.cluster.drive(async |driver| driver.along(&trip).await) else {
                assert_eq!(reference.times(origin, Direction::From, &[destination]), [None], "seed {seed}");
                continue;
            };
            let (truth, max_detour) = asked.truth(&city, detours(&city, &reference, &first.route, &trip, seed), rng);
            for method in [Method::Auto, Method::Vtree, Method::Expand, Method::Bne] {
                (trip.query.method, trip.max_detour) = (method, max_detour);
                let along = city.cluster.drive(async |driver| driver.along(&trip).await).unwrap();
                assert!(along.route == first.route && (method == Method::Auto || along.nearest.method == method));
                assert_eq!(ranked(&along.nearest), truth, "seed {seed}: {trip:?}");
            }
            city.churn(fleet, rng);
        }
    }
}

/// One trip monitor, with the test as the live owner.
struct MonitoredTrip {
    trip: Trip,
    min_change: Millis,
    /// The searches for objects and for routes that its refresh tasks have made.
    searches: usize,
}

impl MonitoredTrip {
    fn home(&self, map: &Map) -> ShardId {
        map.shard_of(self.trip.destination)
    }

    fn put(&mut self, city: &mut City) -> MonitorResult {
        let Trip { ref query, origin, destination, rank, max_detour } = self.trip;
        let query = MonitorSpec {
            max_eta: max_detour,
            filter: query.filter.clone(),
            include_claimed: query.include_claimed,
            min_change: self.min_change,
            trip: Some(TripSpec { destination: Location::Node(0), rank, method: query.method }),
            ..monitor_spec(query.k)
        };
        let (origin, destination, home) = (Some(origin), Some(destination), self.home(&city.map));
        let (key, query) = ((CABS, "m".into()), Arc::new(query));
        let monitor = Monitor { key, query, origin, destination, incarnation: 1, first_seq: 1 };
        city.send_monitors(|shard| MonitorUpdate {
            monitors: Vec::from_iter((shard == home).then(|| monitor.clone())),
            ..MonitorUpdate::default()
        });
        self.step(city, false, None)
    }

    fn step(&mut self, city: &mut City, is_tick: bool, away: Option<ShardId>) -> MonitorResult {
        let (home, map, cache) = (self.home(&city.map).index(), Arc::clone(&city.map), Arc::clone(&city.cluster.cache));
        city.cluster.shards[home].step_monitors(city.cluster.now, is_tick);
        while let tasks = city.cluster.shards[home].refresh_tasks(city.cluster.now)
            && !tasks.is_empty()
        {
            for task in tasks {
                let ask = &mut |shard, request| {
                    use Request::{DetourSearch, EntranceSearch, UnpackRoute};
                    self.searches +=
                        usize::from(matches!(request, DetourSearch(_) | EntranceSearch(_) | UnpackRoute(_)));
                    let absence = || Err(Address::Shard(shard).unavailable("is away"));
                    if Some(shard) == away { absence() } else { city.cluster.ask(shard, request) }
                };
                let result = Driver::local((&map, &cache), ask, async |it| task.run(it.shards).await);
                city.cluster.shards[home].finish_refresh(result);
            }
        }
        let read = ReadMonitors { collection: CABS, ids: vec!["m".into()] };
        let answer =
            city.cluster.shards[home].read_monitors(city.cluster.now, &mut read.into()).expect("it is up to date");
        ReadMonitors::unwrap(answer.unwrap()).unwrap().remove(0)
    }
}

fn results(latest: &MonitorResult) -> Vec<(Millis, Name)> {
    latest.results.iter().flat_map(|all| all.iter()).map(|hit| (hit.eta, hit.object.id.clone())).collect()
}

/// A little way along the route, named in any way.
fn ahead(map: &Map, route: &Route, rng: &mut StdRng) -> Position {
    let Some(&leg) = route.legs.get(rng.random_range(0..2)).or(route.legs.first()) else { return route.origin };
    let (road, (low, high)) =
        (map.road(map.waypoint(leg.to.waypoint).road), (leg.from.min(leg.to), leg.from.max(leg.to)));
    let point = RoadPoint::along(rng.random_range(road.segments()), Fraction::new(rng.random())).clamp(low, high);
    match rng.random_range(0..6) {
        0 | 1 => Position::Junction(road.head(leg.side)),
        2 => Position::Road(point, None),
        _ => Position::Road(point, Some(leg.side)),
    }
}

#[test]
fn a_monitor_stays_exact_while_its_driver_the_objects_and_the_traffic_move() {
    let (mut steps, mut unsearched, mut by_bne_with_turns) = (0, 0, 0);
    for (seed, ref mut rng) in seeded(500) {
        let (mut city, fleet) = city(seed, rng);
        let (map, mut asked) = (Arc::clone(&city.map), RandomQuery::new(rng));
        asked.k = asked.k.min([2, 1000][rng.random_range(0..2)]);
        let [origin, destination] = [(); 2].map(|()| random::position(&map, rng));
        let max_detour = [Millis(3), Millis(50_000), Millis::MAX, Millis::MAX][rng.random_range(0..4)];
        let query =
            asked.query(&city, Direction::From, [Method::Auto, Method::Expand, Method::Bne][seed as usize / 3 % 3]);
        let trip = Trip { query, origin, destination, rank: RANKS[rng.random_range(0..2)], max_detour };
        let mut driver = MonitoredTrip { trip, min_change: Millis::ZERO, searches: 0 };
        let (mut latest, mut reference) = (driver.put(&mut city), Reference::new(&map));
        for _ in 0..30 {
            let route = latest.trip_route.as_ref().map(|it| it.route.clone());
            if let Some(route) = &route {
                let mut truth = asked.rank(&city, detours(&city, &reference, route, &driver.trip, seed));
                truth.retain(|&(detour, _)| detour <= max_detour);
                truth.truncate(asked.k);
                assert_eq!(results(&latest), truth, "seed {seed}: {:?}", driver.trip);
            } else {
                assert_eq!(latest.results.as_ref().unwrap_err().code, Code::NoRoute, "seed {seed}");
                assert_eq!(reference.times(driver.trip.origin, Direction::From, &[destination]), [None], "seed {seed}");
            }
            let (before, searches) = (latest, driver.searches);
            latest = match (rng.random_range(0..16), route.filter(|route| !route.legs.is_empty())) {
                (change @ 0..4, _) => {
                    match change {
                        0 => city.churn(fleet, rng),
                        1 => city.change_traffic(rng),
                        2 => city.cluster.now = city.cluster.now.plus(Span([1, 1, 700][rng.random_range(0..3)])),
                        _ => {
                            city.churn(fleet, rng);
                            let away = ShardId::at(rng.random_range(0..map.shard_count()));
                            let error = driver.step(&mut city, true, Some(away)).results.err().map(|error| error.code);
                            let is_expected = matches!(error, None | Some(Code::ShardUnavailable | Code::NoRoute));
                            assert!(is_expected, "seed {seed}");
                        }
                    }
                    reference = Reference::with_traffic(&map, city.live.clone());
                    driver.step(&mut city, true, None)
                }
                (4, _) | (_, None) => {
                    driver.trip.origin = random::position(&map, rng);
                    driver.put(&mut city)
                }
                (_, Some(route)) => {
                    driver.trip.origin = ahead(&map, &route, rng);
                    let latest = driver.put(&mut city);
                    (steps, unsearched) = (steps + 1, unsearched + usize::from(driver.searches == searches));
                    let is_bne = (driver.trip.query.method, driver.trip.rank) == (Method::Bne, Rank::Offroute);
                    by_bne_with_turns += usize::from(is_bne && map.is_edge_based() && driver.searches == searches);
                    latest
                }
            };
            let eta = |latest: &MonitorResult| latest.trip_route.as_ref().map(|it| it.route.eta);
            let has_changed = (results(&before), eta(&before)) != (results(&latest), eta(&latest));
            assert!(latest.seq >= before.seq + u64::from(has_changed), "seed {seed}: a change made no event");
        }
    }
    assert!(unsearched * 10 > steps, "{unsearched} of {steps} steps went without a search");
    assert!(by_bne_with_turns > 5, "between its update locations, `bne` should not search");
}

#[test]
fn nothing_is_searched_until_an_entrance_is_passed_and_then_only_for_that_object() {
    // A street from 0 to 20, a second a node. Stop 21 lies 3 s off node 5, and stop 22 lies 4 s off node 15.
    let roads = (1..=20).map(|to| (to - 1, to, 1000)).chain([(5, 21, 3000), (15, 22, 4000)]);
    let arcs = roads.flat_map(|(from, to, time)| [(from, to, Millis(time)), (to, from, Millis(time))]);

    for (rank, factor) in [(Rank::Offroute, 1), (Rank::Added, 2)] {
        let leaf = Partition::Leaf { roads: (0..22).collect(), junctions: (0..23).collect() };
        let mut city = City::of(map_of_arcs(23, arcs.clone(), leaf), Kind::Places);
        let map = Arc::clone(&city.map);
        let at = |node: i64| map.locate(&Location::Node(node), 0.0).unwrap();
        [21, 22]
            .into_iter()
            .for_each(|stop| city.put(Object::new(stop.to_string().into(), at(stop), city.cluster.now)));
        let query = city.query(Direction::From, Method::Auto, 1);
        let trip = Trip { query, origin: at(0), destination: at(20), rank, max_detour: Millis::MAX };
        let mut driver = MonitoredTrip { trip, min_change: Millis(60_000), searches: 0 };
        let mut step = |node: i64| {
            (driver.trip.origin, driver.searches) = (at(node), 0);
            let latest = driver.put(&mut city);
            let (detour, id) = results(&latest).remove(0);
            (id.parse::<u32>().unwrap(), detour.0 / 1000 / factor, driver.searches, latest.seq)
        };
        assert_eq!([0, 1].map(&mut step), [(21, 3, 2, 1), (21, 3, 1, 1)], "a route, a list, and then an entrance");
        assert_eq!([2, 3, 5].map(&mut step), [(21, 3, 0, 1); 3]);
        assert_eq!([7, 8, 15].map(&mut step), [(22, 4, 2, 2), (22, 4, 0, 2), (22, 4, 0, 2)]);
        assert_eq!(step(16), (22, 5, 2, 2), "the other, as it was last timed, would win the tie");
    }
}
