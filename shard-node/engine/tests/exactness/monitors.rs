//! Every monitor against the reference Dijkstra after every tick, while objects, monitors and traffic all change.

use std::collections::BTreeMap;

use nearway_engine::Fork;
use nearway_engine::monitor::Limits;
use nearway_map::{Side, Timestamp};
use nearway_protocol::Code;
use rand::seq::IteratorRandom;

use super::*;

enum Message {
    Call(SyncMonitors),
    Reply(Answer),
}

/// A city with monitors, and the messages between its shards, which the test delivers in any order.
struct Harness {
    city: City,
    /// Each with the least seats that it wants.
    monitors: BTreeMap<Name, (Monitor, i64)>,
    /// Each with its caller and the shard that is called.
    in_flight: Vec<(ShardId, ShardId, Message)>,
    away: Option<ShardId>,
    /// The size of the fleet, while objects and traffic change during the monitors' work.
    racing_fleet: Option<usize>,
    rng: StdRng,
}

impl Harness {
    fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut city = City::new(&mut rng);
        let mut limits = Limits::default();
        if seed.is_multiple_of(4) {
            limits.max_auto_tree = 12;
        }
        if seed.is_multiple_of(3) {
            limits.chunk = ChunkBudget(600);
        }
        city.cluster.shards.iter_mut().for_each(|shard| shard.limit_monitors(limits));
        Self { city, monitors: BTreeMap::new(), in_flight: Vec::new(), away: None, racing_fleet: None, rng }
    }

    /// Often where another stands, so that they share.
    fn random_monitor(&mut self, number: usize) -> (Monitor, i64) {
        let rng = &mut self.rng;
        let crowd = self.monitors.values().choose(rng).filter(|_| rng.random_bool(0.5));
        let origin = crowd.and_then(|(other, _)| other.origin).unwrap_or_else(|| random::position(&self.city.map, rng));
        let seats = [0, 0, 0, 4, 8][rng.random_range(0..5)];
        let conditions = (seats > 0).then(|| Filter::new(&[format!("seats.gte.{seats}")], Vec::new()).unwrap());
        let filter = match rng.random_bool(0.15) {
            true => Some(conditions.unwrap_or_default().limited_to(city::shortlist(rng))),
            false => conditions,
        };
        let query = MonitorSpec {
            k: [1, 2, 5, 10, 100][rng.random_range(0..5)],
            max_eta: [Millis::MAX, Millis::MAX, Millis(6), Millis(90_000)][rng.random_range(0..4)],
            filter: filter.map(Arc::new),
            include_claimed: rng.random_bool(0.15),
            direction: [None, Some(Direction::From)][rng.random_range(0..2)],
            method: [MonitorMethod::Auto, MonitorMethod::Ima, MonitorMethod::Gma][rng.random_range(0..3)],
            explains: true,
            ..monitor_spec(0)
        };
        let key = (CABS, number.to_string().into());
        // Mostly a monitor only moves.
        let (query, seats) = match self.monitors.get(&key.1).filter(|_| rng.random_bool(0.7)) {
            Some((old, seats)) => (Arc::clone(&old.query), *seats),
            None => (Arc::new(query), seats),
        };
        (Monitor { key, query, origin: Some(origin), destination: None, incarnation: 1, first_seq: 1 }, seats)
    }

    fn home(&self, monitor: &Monitor) -> ShardId {
        self.city.map.shard_of(monitor.origin.unwrap())
    }

    fn set(&mut self, id: Name, new: Option<(Monitor, i64)>) {
        self.send(id, new).into_iter().flatten().for_each(|shard| self.step(shard, false));
    }

    /// Returns the monitor's former home and its new one.
    fn send(&mut self, id: Name, new: Option<(Monitor, i64)>) -> [Option<ShardId>; 2] {
        let from = self.monitors.remove(&id).map(|(old, _)| self.home(&old));
        let to = new.as_ref().map(|(new, _)| self.home(new));
        self.city.send_monitors(|shard| MonitorUpdate {
            monitors: new.iter().filter(|_| Some(shard) == to).map(|(new, _)| new.clone()).collect(),
            gone: (Some(shard) == from && from != to).then(|| (CABS, id.clone())).into_iter().collect(),
            ..MonitorUpdate::default()
        });
        self.monitors.extend(new.map(|new| (id, new)));
        [from, to]
    }

    /// Works on a fork, as a shard's actor does.
    fn on_fork<T>(
        &mut self,
        shard: ShardId,
        request: Option<Request>,
        work: impl FnOnce(&mut Fork, Option<Request>) -> T,
    ) -> T {
        let mut fork = self.city.cluster.shards[shard.index()].fork_for_monitors(request.iter(), request.is_none());
        match (self.racing_fleet, self.rng.random_range(0..40)) {
            (Some(_), 0) => self.city.change_traffic(&mut self.rng),
            (Some(fleet), count @ 1..5) => (0..count).for_each(|_| self.change_an_object(fleet)),
            _ => {}
        }
        let outcome = work(&mut fork, request);
        self.city.cluster.shards[shard.index()].join(fork);
        outcome
    }

    fn step(&mut self, shard: ShardId, is_tick: bool) {
        let now = self.city.cluster.now;
        let calls = self.on_fork(shard, None, |fork, _| fork.step_monitors(now, is_tick));
        self.in_flight.extend(calls.into_iter().map(|(to, request)| (shard, to, Message::Call(request))));
    }

    /// Delivers one message, any one. Returns whether there was one.
    fn deliver(&mut self) -> bool {
        let Some(any) = (0..self.in_flight.len()).choose(&mut self.rng) else { return false };
        match self.in_flight.swap_remove(any) {
            (from, to, Message::Call(request)) => {
                let (away, now) = (Address::Shard(to).unavailable("is away"), self.city.cluster.now);
                let answer = if self.away == Some(to) {
                    Err(away)
                } else {
                    self.on_fork(to, Some(request.into()), |fork, it| fork.answer(now, it.unwrap()))
                };
                self.in_flight.push((from, to, Message::Reply(answer)));
            }
            (from, to, Message::Reply(answer)) => {
                self.city.cluster.shards[from.index()].apply_sync_reply(to, answer);
                self.step(from, false);
            }
        }
        true
    }

    fn settle(&mut self) {
        assert!((0..100_000).any(|_| !self.deliver()), "the shards never fall silent");
    }

    fn start_tick(&mut self) {
        self.city.map.shards().for_each(|shard| self.step(shard, true));
    }

    fn tick(&mut self) {
        self.start_tick();
        self.settle();
    }

    fn read(&mut self, id: &Name) -> Option<MonitorResult> {
        let (home, read) = (self.home(&self.monitors[id].0), ReadMonitors { collection: CABS, ids: vec![id.clone()] });
        let answer = self.city.cluster.shards[home.index()].read_monitors(self.city.cluster.now, &mut read.into())?;
        ReadMonitors::unwrap(answer.unwrap()).unwrap().pop()
    }

    fn events(&mut self, shard: ShardId, cursor: &mut Option<EventCursor>) -> Vec<MonitorResult> {
        let events = self.city.cluster.ask(shard, ReadEvents { collection: CABS, after: *cursor }.into());
        let events = ReadEvents::unwrap(events.unwrap()).unwrap();
        *cursor = Some(events.cursor);
        [events.monitor_results, if events.has_more { self.events(shard, cursor) } else { Vec::new() }].concat()
    }

    fn truth(&self, reference: &Reference, id: &Name) -> Vec<(Millis, Object)> {
        let ((Monitor { query, origin, .. }, seats), now) = (&self.monitors[id], self.city.cluster.now);
        let wanted = self.city.objects.values().filter(|object| {
            matches!(object.props.get("seats"), Some(Value::Integer(own)) if own >= seats)
                && query.filter.as_ref().and_then(|it| it.only()).is_none_or(|ids| ids.contains(&object.id))
                && now.0 - object.time.0 < 30_000
                && (query.include_claimed || object.held_until <= now)
        });
        let positions: Vec<Position> = wanted.clone().map(|object| object.position).collect();
        let times = reference.times(origin.unwrap(), query.direction.unwrap_or(Direction::To), &positions);
        let whole_second = Timestamp(now.0 / 1000 * 1000);
        let timed =
            wanted.zip(times).filter_map(|(object, time)| Some((time? + object.as_of(whole_second).delay(), object)));
        let mut truth: Vec<_> = timed.filter(|&(eta, _)| eta <= query.max_eta).collect();
        truth.sort_by_key(|&(eta, _)| eta);
        truth.into_iter().take(query.k).map(|(eta, object)| (eta, object.clone())).collect()
    }

    /// Some are held, or expire, in one of the next ticks.
    fn change_an_object(&mut self, fleet: usize) {
        let (number, now) = (self.rng.random_range(0..fleet), self.city.cluster.now);
        let mut new = Object { time: now, held_until: Timestamp::MIN, ..object(&self.city.map, number, &mut self.rng) };
        let soon = Span(self.rng.random_range(0..400));
        match self.rng.random_range(0..10) {
            0 | 1 => return self.city.remove(&new.id),
            2 => new.held_until = now.plus(soon),
            3 => new.time = now.plus(soon).minus(Span(30_000)),
            4 => new.position = self.city.objects.get(&new.id).map_or(new.position, |old| old.position),
            _ => {}
        }
        self.city.put(new);
    }

    fn change_anything(&mut self, fleet: usize) {
        let number = self.rng.random_range(0..12);
        match self.rng.random_range(0..20) {
            0 | 1 => self.city.change_traffic(&mut self.rng),
            2 => self.set(number.to_string().into(), None),
            3..7 => {
                let monitor = self.random_monitor(number);
                self.set(number.to_string().into(), Some(monitor));
            }
            _ => self.change_an_object(fleet),
        }
    }

    /// Makes random changes, and has every monitor catch up with them.
    fn warm_up(&mut self, fleet: usize) {
        (0..80).for_each(|_| self.change_anything(fleet));
        self.settle();
        self.tick();
    }

    fn pass(&mut self, millis: i64) {
        self.city.cluster.now = self.city.cluster.now.plus(Span(millis));
    }

    fn assert_exact(&mut self, seed: u64) {
        let map = Arc::clone(&self.city.map);
        let reference = Reference::with_traffic(&map, self.city.live.clone());
        for id in self.ids() {
            assert_eq!(listed(&self.read(&id).unwrap()), self.truth(&reference, &id), "seed {seed}");
        }
    }

    fn ids(&self) -> Vec<Name> {
        self.monitors.keys().cloned().collect()
    }
}

fn listed(result: &MonitorResult) -> Vec<(Millis, Object)> {
    result.results.as_ref().unwrap().iter().map(|hit| (hit.eta, Object::clone(&hit.object))).collect()
}

#[test]
fn every_monitor_agrees_with_dijkstra_after_every_tick() {
    let (mut methods, mut crossing) = ([0; 3], 0);
    for seed in seeds(300) {
        let mut test = Harness::new(seed);
        let (map, fleet) = (Arc::clone(&test.city.map), [4, 20, 80, 500][test.rng.random_range(0..4)]);
        (0..2 * fleet).for_each(|_| test.change_an_object(fleet));
        (0..40).for_each(|_| test.change_anything(fleet));
        for tick in 0..25 {
            test.pass(100);
            // In some ticks the changes fall between the messages of the tick before.
            let is_racing = test.rng.random_bool(0.3);
            if is_racing {
                test.racing_fleet = Some(fleet);
                test.start_tick();
            }
            for _ in 0..[0, 1, 3, 25][test.rng.random_range(0..4)] {
                test.change_anything(fleet);
                (0..if is_racing { 3 } else { 0 }).for_each(|_| _ = test.deliver());
            }
            test.racing_fleet = None;
            if tick == 12 && seed % 5 == 0 {
                (fleet / 20..fleet).for_each(|number| test.city.remove(&format!("o{number}")));
            }
            test.settle();
            test.tick();
            let reference = Reference::with_traffic(&map, test.city.live.clone());
            for id in test.ids() {
                let (result, query) = (test.read(&id).unwrap(), &test.monitors[&id].0.query);
                assert_eq!(listed(&result), test.truth(&reference, &id), "seed {seed}, tick {tick}: {query:?}");
                let (method, shards) = result.explanation.unwrap();
                assert!([MonitorMethod::Auto, method].contains(&query.method), "seed {seed}");
                methods[method as usize] += 1;
                crossing += usize::from(shards > 1);
            }
        }
    }
    assert!(methods.iter().all(|&count| count > 600) && crossing > 6000, "{methods:?}, {crossing}");
}

#[test]
fn there_is_an_event_exactly_when_the_order_changes_or_a_time_moves_by_enough() {
    let mut quiet_changes = 0;
    for seed in seeds(150) {
        let mut test = Harness::new(seed);
        test.warm_up(30);
        let mut last: BTreeMap<Name, MonitorResult> = BTreeMap::new();
        let mut cursors = vec![None; test.city.cluster.shards.len()];
        for tick in 0..30 {
            for (shard, cursor) in test.city.map.shards().zip(&mut cursors) {
                for event in test.events(shard, cursor) {
                    let old = last.insert(event.id.clone(), event.clone());
                    let Some(old) = old else { continue };
                    assert!(old.seq < event.seq && (old.seq + 1 < event.seq || differ(&old, &event)), "seed {seed}");
                }
            }
            for id in test.ids() {
                let present = test.read(&id).unwrap();
                assert!(present.seq == last[&id].seq && !differ(&last[&id], &present), "seed {seed}, tick {tick}");
                quiet_changes += usize::from(listed(&present) != listed(&last[&id]));
            }
            match tick % 5 {
                0 => test.city.change_traffic(&mut test.rng),
                _ => test.change_an_object(30),
            }
            test.tick();
        }
    }
    assert!(quiet_changes > 500, "{quiet_changes}");
}

fn differ(old: &MonitorResult, new: &MonitorResult) -> bool {
    let (old, new) = (listed(old), listed(new));
    old.len() != new.len()
        || old.iter().zip(&new).any(|(old, new)| old.1.id != new.1.id || old.0.0.abs_diff(new.0.0) >= 3)
}

#[test]
fn a_car_that_crosses_borders_between_the_messages_of_a_tick_is_in_every_answer_once() {
    let mut answers = 0;
    for seed in seeds(600) {
        let mut test = Harness::new(seed);
        let (map, (mut monitor, _)) = (Arc::clone(&test.city.map), test.random_monitor(0));
        let query =
            MonitorSpec { k: 9, max_eta: Millis::MAX, filter: None, direction: None, ..(*monitor.query).clone() };
        monitor.query = Arc::new(query);
        let spots = spots_that_reach(&map, monitor.origin.unwrap(), &mut test.rng);
        if spots.is_empty() || map.shard_count() == 1 {
            continue;
        }
        let drive = |test: &mut Harness, car: usize| {
            let (spot, _) = spots[test.rng.random_range(0..spots.len())];
            test.city.put(Object::new(car.to_string().into(), spot, test.city.cluster.now));
        };
        (0..5).for_each(|car| drive(&mut test, car));
        test.set("0".into(), Some((monitor, 0)));
        for step in 0..400 {
            match test.rng.random_range(0..12) {
                0 => test.start_tick(),
                1 => drive(&mut test, step % 5),
                _ => _ = test.deliver(),
            }
            if let Some(result) = test.read(&"0".into()) {
                let mut ids: Vec<Name> = listed(&result).into_iter().map(|(_, car)| car.id).collect();
                ids.sort();
                assert_eq!(ids, ["0", "1", "2", "3", "4"], "seed {seed}, step {step}");
                answers += 1;
            }
        }
    }
    assert!(answers > 20_000, "{answers}");
}

#[test]
fn a_monitor_that_needs_a_shard_that_is_away_says_so_and_comes_back() {
    let mut errors = 0;
    for seed in seeds(300) {
        let mut test = Harness::new(seed);
        let map = Arc::clone(&test.city.map);
        (0..80).for_each(|_| test.change_anything(20));
        for away in [map.shards().choose(&mut test.rng), None] {
            test.settle();
            test.away = away;
            (0..10).for_each(|_| test.change_anything(20));
            (0..3).for_each(|_| test.tick());
            let reference = Reference::with_traffic(&map, test.city.live.clone());
            for id in test.ids() {
                match test.read(&id).unwrap() {
                    MonitorResult { results: Err(error), .. } => {
                        assert!(away.is_some() && error.code == Code::ShardUnavailable, "seed {seed}");
                        errors += 1;
                    }
                    result => assert_eq!(listed(&result), test.truth(&reference, &id), "seed {seed}"),
                }
            }
        }
    }
    assert!(errors > 100, "{errors}");
}

#[test]
fn a_read_never_gives_an_answer_that_is_many_ticks_old_and_does_not_wait_for_ever() {
    let (mut answered, mut given_up) = (0, 0);
    for seed in seeds(400) {
        let mut test = Harness::new(seed);
        test.warm_up(20);
        (0..5).for_each(|_| test.change_an_object(20));
        // From here on messages are slow: only a few arrive, and those late.
        for _ in 0..seed % 3 {
            test.start_tick();
            (0..test.rng.random_range(0..6)).for_each(|_| _ = test.deliver());
            (0..5).for_each(|_| test.change_an_object(20));
        }
        // The last ticks come after pauses.
        test.pass(500);
        for _ in 0..1 + seed % 4 {
            test.pass(500);
            test.start_tick();
            (0..test.rng.random_range(0..12)).for_each(|_| _ = test.deliver());
        }
        let (map, now) = (Arc::clone(&test.city.map), test.city.cluster.now);
        let reference = Reference::with_traffic(&map, test.city.live.clone());
        for id in test.ids() {
            if let Some(result) = test.read(&id) {
                assert_eq!(listed(&result), test.truth(&reference, &id), "seed {seed}");
                answered += 1;
                continue;
            }
            let home = test.home(&test.monitors[&id].0);
            let mut reading = ReadMonitors { collection: CABS, ids: vec![id] }.into();
            let mut read =
                |after| test.city.cluster.shards[home.index()].read_monitors(now.plus(Span(after)), &mut reading);
            assert!(read(0).is_none() && read(14_000).is_none() && read(15_000).unwrap().is_err(), "seed {seed}");
            given_up += 1;
        }
    }
    assert!(answered > 100 && given_up > 100, "{answered}, {given_up}");
}

#[test]
fn a_car_on_a_road_that_ends_where_it_begins_is_listed_once() {
    let mut loops = 0;
    for seed in seeds(300) {
        let mut test = Harness::new(seed);
        let map = Arc::clone(&test.city.map);
        let Some(road) = map.roads().iter().find(|road| road.head(Side::Forward) == road.tail(Side::Forward)) else {
            continue;
        };
        let on_road = Position::Road(RoadPoint::along(road.segments().start, Fraction::new(0.5)), None);
        let spots = [Position::Junction(road.head(Side::Forward)), on_road];
        for (number, position) in spots.into_iter().enumerate() {
            test.city.put(Object { position, busy: None, ..object(&map, number, &mut test.rng) });
        }
        for number in 0..12 {
            let (monitor, seats) = test.random_monitor(number);
            test.set(monitor.key.1.clone(), Some((Monitor { origin: Some(spots[number % 2]), ..monitor }, seats)));
        }
        test.tick();
        test.assert_exact(seed);
        loops += usize::from(map.is_edge_based());
    }
    assert!(loops > 20, "{loops}");
}

#[test]
fn a_change_of_traffic_reaches_the_monitors_while_a_long_search_catches_up_with_a_burst_of_writes() {
    for seed in seeds(150) {
        let mut test = Harness::new(seed);
        let map = Arc::clone(&test.city.map);
        test.city.fill(60, &mut test.rng);
        test.warm_up(60);
        let depot = random::position(&map, &mut test.rng);
        // The shard stops updating its tables after the first few thousand. They have expired, so no monitor lists them.
        for number in (60..2200).cycle().take(7000) {
            test.city.remove(&format!("o{number}"));
            test.city.put(Object { position: depot, time: Timestamp(0), ..object(&map, number, &mut test.rng) });
        }
        let start = SearchStart { origin: None, seeds: Vec::new(), bound: Millis::MAX };
        let query = test.city.query(Direction::To, Method::Auto, 1);
        let request = Request::Search(Search::new(query, start));
        let home = map.shard_of(depot).index();
        assert!(test.city.cluster.shards[home].is_long(&request), "seed {seed}");
        let fork = test.city.cluster.shards[home].fork_for_searches([&request].into_iter());
        test.city.change_traffic(&mut test.rng);
        test.city.cluster.shards[home].join(fork);
        test.tick();
        test.assert_exact(seed);
    }
}

#[test]
fn hundreds_of_updates_without_a_step_leave_each_monitor_as_it_was_last_put() {
    for seed in seeds(30) {
        let mut test = Harness::new(seed);
        test.warm_up(20);
        for _ in 0..250 + 10 * (seed % 30) {
            let number = test.rng.random_range(0..12);
            let new = test.rng.random_bool(0.7).then(|| test.random_monitor(number));
            test.send(number.to_string().into(), new);
        }
        test.tick();
        test.assert_exact(seed);
        let mut listed: Vec<Name> =
            test.city.map.shards().flat_map(|shard| test.events(shard, &mut None)).map(|it| it.id).collect();
        listed.sort();
        assert_eq!(listed, test.ids(), "seed {seed}");
    }
}
