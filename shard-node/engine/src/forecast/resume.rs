//! The last few expansions for a departure time. A shard is asked again whenever its seeds improve or the bound grows,
//! and can then go on where it stopped. Each request still holds all its seeds, so a miss only costs time.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Millis, Position, VertexId};
use nearway_protocol::{Forecast, SearchStart};

/// Each takes up to 12 bytes a vertex.
const MAX_EXPANSIONS: usize = 4;

/// What the labels of an expansion depend on, apart from its start.
#[derive(Debug, PartialEq)]
pub struct ExpansionKey {
    pub forecast: Forecast,
    /// See [`crate::times::Times::version`].
    pub version: u64,
    /// Where lengths count from, if they do. Ways from two places may take the same time.
    pub lengths_from: Option<Position>,
}

#[derive(Debug)]
pub struct KeptExpansion {
    key: ExpansionKey,
    /// Every seed that it has had, at its least time.
    start: SearchStart,
    pub dijkstra: Dijkstra,
    /// If they are counted, by vertex that has a label: the centimetres of its way.
    pub lengths: Vec<u32>,
}

/// The one that was used last comes last.
#[derive(Debug, Default)]
pub struct Expansions(Vec<KeptExpansion>);

fn time_of(start: &SearchStart, vertex: VertexId) -> Millis {
    start.seeds.binary_search_by_key(&vertex, |seed| seed.0).map_or(Millis::NEVER, |at| start.seeds[at].1)
}

impl KeptExpansion {
    /// Whether none of its labels within the bound is less than a new search would make it.
    fn leads_to(&self, start: &SearchStart) -> bool {
        let mut near = self.start.seeds.iter().filter(|seed| seed.1 <= start.bound).peekable();
        self.start.origin == start.origin
            && (start.origin.is_some() || near.peek().is_some())
            && near.all(|&(vertex, time)| time_of(start, vertex) <= time)
    }
}

impl Expansions {
    /// An expansion to which the caller must offer all the sources of `start`.
    pub fn resume(&mut self, vertices: usize, key: ExpansionKey, start: &SearchStart) -> &mut KeptExpansion {
        let kept = match self.0.iter().rposition(|kept| kept.key == key && kept.leads_to(start)) {
            Some(place) => {
                let mut kept = self.0.remove(place);
                kept.start.seeds.extend(&start.seeds);
                kept.start.seeds.sort_unstable();
                kept.start.seeds.dedup_by_key(|seed| seed.0);
                kept
            }
            None => {
                let oldest = (self.0.len() == MAX_EXPANSIONS).then(|| self.0.remove(0));
                let (mut dijkstra, mut lengths) =
                    oldest.map_or_else(|| (Dijkstra::new(vertices), Vec::new()), |old| (old.dijkstra, old.lengths));
                dijkstra.reset();
                lengths.resize(if key.lengths_from.is_some() { vertices } else { 0 }, 0);
                KeptExpansion { key, start: start.clone(), dijkstra, lengths }
            }
        };
        self.0.push(kept);
        self.0.last_mut().expect("one has just been put there")
    }
}
