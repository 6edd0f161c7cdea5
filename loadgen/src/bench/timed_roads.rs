//! The baseline's roads for a departure time. Profiles span a day, and lie by time slot, so that a search reads two
//! compact rows of them. It never waits for a jam to clear.

use nearway_map::dijkstra::{Dijkstra, JaggedArray};
use nearway_map::{DAY, Leg, Map, Millis, Side};
use nearway_testkit::reference::Typical;

use super::dijkstra::{Link, Roads, arcs, vertex_count};

/// A whole road, and the turn after it.
#[derive(Clone, Copy, Default)]
struct TimedArc {
    head: u32,
    /// The index of its first directed segment, and the number of its segments.
    first: u32,
    count: u32,
    turn: Millis,
}

pub struct TimedRoads {
    arcs: JaggedArray<TimedArc>,
    /// For each slot and then the first again, the milliseconds by directed segment.
    slots: Vec<Vec<f32>>,
    slots_per_milli: f32,
    /// In milliseconds from midnight.
    pub departure: u32,
}

impl TimedRoads {
    /// The profiles must be in seconds.
    pub fn new(map: &Map, typical: &Typical) -> Self {
        let (arcs, count) = (arcs(map), typical.scheme.values as usize);
        let mut free = vec![0.0; 2 * map.waypoints().len()];
        let parts = arcs.iter().filter_map(|(_, link)| link.leg).flat_map(Leg::parts);
        parts.for_each(|(of, _)| free[of.index() as usize] = map.base_time(of).0 as f32);
        let mut slots = vec![free; count + 1];
        for (of, values) in &typical.values {
            slots.iter_mut().zip(values.iter().cycle()).for_each(|(slot, &it)| slot[of.index() as usize] = it as f32);
        }
        let timed = |&(tail, Link { vertex, leg, turn }): &(u32, Link)| {
            let (first, count) = (leg?.parts().next()?.0.index(), leg?.parts().count() as u32);
            Some((tail, TimedArc { head: vertex, first, count, turn }))
        };
        let arcs = JaggedArray::new(vertex_count(map), arcs.iter().filter_map(timed));
        Self { arcs, slots, slots_per_milli: count as f32 / DAY as f32, departure: 0 }
    }

    /// What each directed segment costs at that time after the departure.
    #[inline]
    fn at(&self, time: Millis) -> impl Fn(u32) -> f32 {
        let place = ((self.departure + time.0) % DAY) as f32 * self.slots_per_milli;
        let slot = (place as usize).min(self.slots.len() - 2);
        let (before, after, along) = (&self.slots[slot], &self.slots[slot + 1], place - slot as f32);
        move |index| before[index as usize] + (after[index as usize] - before[index as usize]) * along
    }
}

impl Roads for TimedRoads {
    fn after(&self, link: Link, time: Millis) -> Millis {
        let parts = link.leg.into_iter().flat_map(Leg::parts);
        parts.fold(time, |time, (of, share)| time + Millis((self.at(time)(of.index()) + 0.5) as u32).share(share))
            + link.turn
    }

    #[inline]
    fn relax(&self, vertex: u32, time: Millis, dijkstra: &mut Dijkstra) {
        let at_tail = self.at(time);
        for &TimedArc { head, first, count, turn } in self.arcs.row(vertex) {
            let mut time = time + Millis((at_tail(first) + 0.5) as u32);
            for step in 1..count {
                let index = if first & 1 == Side::Forward as u32 { first + 2 * step } else { first - 2 * step };
                time = time + Millis((self.at(time)(index) + 0.5) as u32);
            }
            dijkstra.offer(head, time + turn);
        }
    }
}
