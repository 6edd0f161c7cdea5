//! The overlay: how few messages it needs, and that it stays exact when shards answer late, change or are away.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, poll_fn};
use nearway_map::network::{Network, Node};
use nearway_protocol::driver::Shards;

use super::*;

/// Shards that answer in a random order, each after a random number of polls.
struct SlowShards<'a> {
    answer: RefCell<&'a mut dyn FnMut(ShardId, Request) -> Answer>,
    rng: RefCell<StdRng>,
    /// The length of the longest chain of messages, of which each was sent after the one before it was answered.
    rounds: Cell<usize>,
}

impl Shards for SlowShards<'_> {
    fn ask(&self, shard: ShardId, request: Request) -> LocalBoxFuture<'_, Answer> {
        let (mut polls, mut request, round) =
            (self.rng.borrow_mut().random_range(2..9), Some(request), self.rounds.get() + 1);
        let answer = poll_fn(move |context| {
            polls -= 1;
            context.waker().wake_by_ref();
            let Some(request) = request.take_if(|_| polls == 0) else { return Poll::Pending };
            self.rounds.set(round.max(self.rounds.get()));
            Poll::Ready(self.answer.borrow_mut()(shard, request))
        });
        answer.boxed_local()
    }
}

/// The result of the work, and its rounds of messages.
pub fn drive_slowly<T>(
    city: &mut City,
    seed: u64,
    mut answer: impl FnMut(&mut City, ShardId, Request) -> Answer,
    work: impl AsyncFnOnce(Driver<'_>) -> T,
) -> (T, usize) {
    let (map, cache) = (Arc::clone(&city.map), Arc::clone(&city.cluster.cache));
    let answer = &mut |shard, request| answer(city, shard, request);
    let shards =
        &SlowShards { answer: RefCell::new(answer), rng: StdRng::seed_from_u64(seed).into(), rounds: 0.into() };
    let mut work = pin!(work(Driver { map: &map, shards, cache: &cache }));
    loop {
        if let Poll::Ready(result) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return (result, shards.rounds.get());
        }
    }
}

fn plainly(city: &mut City, shard: ShardId, request: Request) -> Answer {
    city.cluster.ask(shard, request)
}

fn refresh(city: &mut City) {
    city.cluster.drive(async |driver| driver.refresh_overlay(driver.map.shards()).await);
}

#[test]
fn with_a_current_overlay_a_search_or_a_route_takes_two_rounds_and_asks_no_other_shard_twice() {
    for (seed, ref mut rng) in seeded(300) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        city.fill([0, 3, 40][rng.random_range(0..3)], rng);
        for _ in 0..5 {
            city.change_traffic(rng);
            refresh(&mut city);
            let ([origin, other], asked) = ([(); 2].map(|()| random::position(&map, rng)), RandomQuery::new(rng));
            let (reference, direction) =
                (Reference::with_traffic(&map, city.live.clone()), Direction::BOTH[seed as usize % 2]);
            let (truth, max_eta) = asked.truth(&city, reference.times(origin, direction, &city.positions()), rng);
            let query = asked.query(&city, direction, Method::LIVE[rng.random_range(0..Method::LIVE.len())]);
            let (nearest, rounds) =
                drive_slowly(&mut city, seed, plainly, async |it| it.nearest(&query, origin, max_eta).await.unwrap());
            assert_eq!(ranked(&nearest), truth, "seed {seed}");
            assert!(rounds <= 2 && nearest.messages <= map.shard_count() + 1, "seed {seed}: {rounds} rounds");
            let (route, rounds) =
                drive_slowly(&mut city, seed, plainly, async |it| it.route(origin, other, None).await.unwrap());
            assert_eq!(
                route.map(|route| route.eta),
                reference.times(origin, Direction::From, &[other])[0],
                "seed {seed}"
            );
            assert!(rounds <= 2, "seed {seed}: {rounds} rounds");
        }
    }
}

#[test]
fn a_search_that_meets_new_times_goes_without_the_overlay_and_renews_it() {
    let mut fallbacks = 0;
    for (seed, ref mut rng) in seeded(200) {
        let mut city = City::new(rng);
        let (map, query) = (Arc::clone(&city.map), city.query(Direction::To, Method::Auto, 1));
        refresh(&mut city);
        city.change_traffic(rng);
        let origin = random::position(&map, rng);
        let mut search = || {
            city.nearest(&query, origin, Millis::MAX);
            city.cluster.cache.take_fallbacks()
        };
        let own: u64 = (0..map.shard_count()).map(|_| search()).sum();
        assert_eq!(search(), 0, "seed {seed}");
        fallbacks += own;
    }
    assert!(fallbacks > 20, "only {fallbacks} searches met new times");
}

#[test]
fn a_car_that_moves_between_shards_which_are_asked_at_once_is_not_missed() {
    for (seed, ref mut rng) in seeded(1500) {
        let mut city = City::new(rng);
        let origin = random::position(&city.map, rng);
        let spots = spots_that_reach(&city.map, origin, rng);
        if spots.is_empty() {
            continue;
        }
        let mut places = vec![Vec::new(); 4];
        let mut drive = |city: &mut City, car: usize, rng: &mut StdRng| {
            let (position, time) = spots[rng.random_range(0..spots.len())];
            city.put(Object::new(car.to_string().into(), position, NOW));
            places[car].push((position, time));
        };
        (0..4).for_each(|car| drive(&mut city, car, rng));
        refresh(&mut city);
        let (k, query) = (1 + seed as usize % 5, city.query(Direction::To, Method::Auto, 1 + seed as usize % 5));
        let answer = |city: &mut City, shard, request| {
            (0..rng.random_range(0..3)).for_each(|_| drive(city, rng.random_range(0..4), rng));
            city.cluster.ask(shard, request)
        };
        let (nearest, _) =
            drive_slowly(&mut city, seed, answer, async |it| it.nearest(&query, origin, Millis::MAX).await.unwrap());
        assert_eq!(nearest.hits.len(), k.min(4), "seed {seed}");
        for (car, places) in places.iter().enumerate() {
            match nearest.hits.iter().find(|hit| hit.object.id == car.to_string()) {
                Some(hit) => assert!(places.contains(&(hit.object.position, hit.eta)), "seed {seed}"),
                None => assert!(places.iter().any(|&(_, time)| time >= nearest.hits[k - 1].eta), "seed {seed}"),
            }
        }
    }
}

/// A two-way street of so many shards, each with two nodes, and a second from node to node.
fn street(shards: u32) -> City {
    let arcs = (1..2 * shards).flat_map(|to| [(to - 1, to, Millis(1000)), (to, to - 1, Millis(1000))]);
    let nodes = (0..2 * shards).map(|id| Node { id: id.into(), point: Default::default() }).collect();
    let shard = |n: u32| Partition::Leaf {
        roads: (2 * n..(2 * n + 2).min(2 * shards - 1)).collect(),
        junctions: vec![2 * n, 2 * n + 1],
    };
    let map = Map::build(&Network::from_arcs(nodes, false, arcs), &Vec::from_iter((0..shards).map(shard)), "UTC");
    let mut city = City::of(map.unwrap(), Kind::Vehicles);
    refresh(&mut city);
    city
}

fn node(id: u32) -> Position {
    Position::Junction(JunctionId(id))
}

#[test]
fn a_shard_that_is_away_fails_only_the_searches_that_need_it() {
    let mut city = street(8);
    city.put(Object::new("near".into(), node(3), NOW));
    let answer = |city: &mut City, shard, request| match shard {
        ShardId(5) => Err(Address::Shard(shard).unavailable("is away")),
        _ => city.cluster.ask(shard, request),
    };
    for (seed, k) in (0..20).zip([1, 2].repeat(10)) {
        let query = city.query(Direction::To, Method::Auto, k);
        let (found, _) =
            drive_slowly(&mut city, seed, answer, async |it| it.nearest(&query, node(0), Millis::MAX).await);
        let expected = if k == 1 { Ok(vec![(Millis(3000), "near".into())]) } else { Err(Code::ShardUnavailable) };
        assert_eq!(found.map(|it| ranked(&it)).map_err(|fault| Error::from(fault).code), expected);
    }
}

#[test]
fn on_a_map_of_many_shards_a_search_grows_in_steps_and_a_route_crosses_them_all() {
    let mut city = street(300);
    for (id, at) in [("near", 9), ("far", 599)] {
        city.put(Object::new(id.into(), node(at), NOW));
    }
    let search = |city: &mut City, k| {
        let query = city.query(Direction::To, Method::Auto, k);
        drive_slowly(city, 1, plainly, async |it| it.nearest(&query, node(0), Millis::MAX).await.unwrap()).0
    };
    assert!(search(&mut city, 1).messages < 40);
    assert_eq!(ranked(&search(&mut city, 3)), [(Millis(9000), "near".into()), (Millis(599_000), "far".into())]);
    let route = city.cluster.drive(async |driver| driver.route(node(599), node(0), None).await).unwrap().unwrap();
    assert_eq!((route.eta, route.legs.len()), (Millis(599_000), 599));
}
