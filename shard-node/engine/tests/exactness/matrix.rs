//! Matrices, with and without lengths, for now and for a departure.

use nearway_map::Piece;
use nearway_map::minplus::{Table, TimeAndLength, Weight};
use nearway_protocol::{Call, ReadTimes};

use super::forecast::any_departure;
use super::*;

fn positions(map: &Map, count: usize, rng: &mut StdRng) -> Vec<Position> {
    (0..count).map(|_| random::position(map, rng)).collect()
}

fn times<W: Weight>(table: &Table<W>, row: usize) -> Vec<Option<Millis>> {
    table.weights(row as u32).iter().map(|it| Some(it.time()).filter(|time| time.is_finite())).collect()
}

#[test]
fn every_cell_is_as_fast_as_dijkstra_and_no_longer_than_its_route_while_traffic_changes() {
    let (mut compared, mut equal) = (0, 0);
    for (seed, ref mut rng) in seeded(300) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        for _ in 0..4 {
            let [from, to] = [rng.random_range(0..8), rng.random_range(0..30)].map(|count| positions(&map, count, rng));
            let plain: Table = city.cluster.drive(async |driver| driver.matrix(&from, &to).await).unwrap();
            let long = city.cluster.drive(async |driver| driver.matrix::<TimeAndLength>(&from, &to).await).unwrap();
            let reference = Reference::with_traffic(&map, city.live.clone());
            for (row, &source) in from.iter().enumerate() {
                let truth = reference.times(source, Direction::From, &to);
                assert_eq!([times(&plain, row), times(&long, row)], [truth.clone(), truth], "seed {seed}");
                for (&destination, cell) in to.iter().zip(long.weights(row as u32)).take(3) {
                    let route = city.cluster.drive(async |driver| driver.route(source, destination, None).await);
                    let Some(route) = route.unwrap() else { continue };
                    let excess =
                        route.legs.iter().map(|&leg| map.leg_metres(leg)).sum::<f64>() - cell.metres().unwrap();
                    assert!(excess > -0.5, "seed {seed}: of the fastest ways, a cell has the shortest");
                    (compared, equal) = (compared + 1, equal + usize::from(excess < 0.5));
                }
            }
            city.change_traffic(rng);
        }
    }
    assert!(equal > 2000 && equal > compared * 3 / 4, "only {equal} of {compared} are as long as their routes");
}

#[test]
fn every_cell_at_a_departure_is_as_fast_as_dijkstra_and_nearly_always_as_long_as_its_route() {
    let (mut compared, mut equal) = (0, 0);
    for (seed, ref mut rng) in seeded(150) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        city.set_profiles(random::profiles(&map, rng));
        city.set_learned(random::learned(&map, rng));
        for count in [3, 25, 25] {
            city.change_traffic(rng);
            let ([from, to], departure) =
                ([3, count].map(|count| positions(&map, count, rng)), any_departure(&city, rng));
            let (ends, at) = ([&from[..], &to], Some(&departure));
            let plain: Table = city.cluster.drive(async |driver| driver.matrix_by_clock(ends, at).await).unwrap();
            let long =
                city.cluster.drive(async |driver| driver.matrix_by_clock::<TimeAndLength>(ends, at).await).unwrap();
            for (row, &source) in from.iter().enumerate() {
                let truth = Reference::new(&map).times_at(&city.typical_at(&departure), &departure, source, &to);
                assert_eq!([times(&plain, row), times(&long, row)], [truth.clone(), truth], "seed {seed}");
                let Some(route) = city.cluster.drive(async |driver| driver.route(source, to[0], at).await).unwrap()
                else {
                    continue;
                };
                let metres: f64 = route.legs.iter().map(|&leg| map.leg_metres(leg)).sum();
                let is_equal = (metres - long.weights(row as u32)[0].metres().unwrap()).abs() < 0.5;
                (compared, equal) = (compared + 1, equal + usize::from(is_equal));
            }
        }
    }
    assert!(equal > 200 && equal > compared * 9 / 10, "only {equal} of {compared} are as long as their routes");
}

#[test]
fn the_pieces_of_a_route_join_up_and_add_up_to_its_time_while_traffic_changes() {
    let mut turns = 0;
    for (seed, ref mut rng) in seeded(300) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        for _ in 0..12 {
            city.change_traffic(rng);
            let [origin, destination] = [(); 2].map(|()| random::position(&map, rng));
            let route = city.cluster.drive(async |driver| driver.route(origin, destination, None).await).unwrap();
            let pieces = route.iter().flat_map(|route| map.pieces(&route.legs)).collect::<Vec<_>>();
            let (Some(route), Some(last)) = (route, pieces.last()) else { continue };
            let mut time = |piece: &Piece| {
                let read = ReadTimes { segments: vec![piece.of] }.into();
                let times =
                    city.cluster.ask(map.shard_of_segment(piece.of.segment()), read).and_then(ReadTimes::unwrap);
                times.unwrap()[0].share(piece.share) + piece.turn
            };
            assert_eq!(pieces.iter().fold(Millis::ZERO, |sum, piece| sum + time(piece)), route.eta, "seed {seed}");
            assert_eq!([pieces[0].ends[0], last.ends[1]].map(Some), [origin, destination].map(|it| map.point_of(it)));
            assert!(pieces.windows(2).all(|pair| pair[0].ends[1] == pair[1].ends[0]), "seed {seed}");
            turns += pieces.iter().filter(|piece| piece.turn > Millis::ZERO).count();
        }
    }
    assert!(turns > 500, "only {turns} turns took time");
}
