//! Cuts ways into roads: where they meet, and at every node that delays or stops traffic.
//!
//! A segment's time is thus driving time only. Overlapping ways share a road, so two adjacent nodes name one segment.

use anyhow::ensure;
use nearway_map::network::{Node, Road, Side};
use nearway_map::{Millis, Point, RoadId, RoadSide};
use rustc_hash::FxHashMap;

use super::rules::Kmh;
use super::tags::access::Access;
use super::tags::node::NodeControl;
use super::tags::way::WayAttributes;

/// Leaves room in a `u32` for two sides of each road, and for several edges on each side.
const MAX_SEGMENTS: usize = 1 << 29;

/// An OpenStreetMap way that the vehicle may drive.
#[derive(Debug, PartialEq, PartialOrd)]
pub struct Way {
    pub id: i64,
    /// No node follows itself.
    pub nodes: Vec<i64>,
    pub attributes: WayAttributes,
}

/// The nodes that drivable ways name, in the order of their ids.
pub struct WayNodes {
    pub ids: Vec<i64>,
    /// `None` for one that the file lacks.
    pub points: Vec<Option<Point>>,
    pub controls: Vec<NodeControl>,
}

impl WayNodes {
    /// OpenStreetMap ends a way at longitude 180 and starts the next at -180. This extends the latter to the former.
    pub fn join_at_the_180th_meridian(&self, ways: &mut [Way]) {
        let at = |lon_e7: i32| {
            let points = self.ids.iter().zip(&self.points).filter_map(|(&id, &point)| Some((id, point?)));
            points.filter(move |(_, point)| point.lon_e7 == lon_e7).map(|(id, point)| (id, point.lat_e7))
        };
        let by_latitude: FxHashMap<i32, i64> = at(1_800_000_000).map(|(id, lat)| (lat, id)).collect();
        let twins: FxHashMap<i64, i64> =
            at(-1_800_000_000).filter_map(|(id, lat)| Some((id, *by_latitude.get(&lat)?))).collect();
        for Way { nodes, .. } in ways.iter_mut().filter(|way| way.nodes.len() > 1) {
            if let Some(&twin) = twins.get(&nodes[0]).filter(|&&twin| twin != nodes[1]) {
                nodes.insert(0, twin);
            }
            if let Some(&twin) = twins.get(&nodes[nodes.len() - 1]).filter(|&&twin| twin != nodes[nodes.len() - 2]) {
                nodes.push(twin);
            }
        }
    }
}

/// What the importer needs to know of a road, and the map does not.
pub struct RoadAttributes {
    pub access: [Access; 2],
    pub pushed: [bool; 2],
    pub roundabout: bool,
    pub metres: f64,
}

/// The nodes and roads of the network, before turns are added.
#[derive(Default)]
pub struct RoadGraph {
    /// In the order of their ids.
    pub nodes: Vec<Node>,
    /// For each node.
    pub controls: Vec<NodeControl>,
    pub roads: Vec<Road>,
    /// For each road.
    pub road_attributes: Vec<RoadAttributes>,
    /// The sides of each way in its own direction, after the way's id. Ordered by that id.
    way_sides: Vec<(i64, RoadSide)>,
    /// The roads of one segment, by their lower and higher node. Only those can overlap.
    single_segments: FxHashMap<(u32, u32), usize>,
}

impl RoadGraph {
    /// `ways` are ordered by id.
    pub fn new(ways: Vec<Way>, way_nodes: WayNodes) -> anyhow::Result<Self> {
        let segments: usize = ways.iter().map(|way| way.nodes.len()).sum();
        ensure!(segments < MAX_SEGMENTS, "the map has more than {MAX_SEGMENTS} road segments; cut out a region");
        let mut stretches: Vec<Vec<Vec<u32>>> = ways.iter().map(|way| present_stretches(way, &way_nodes)).collect();
        let mut graph = Self::default();
        graph.keep_nodes(way_nodes, &mut stretches);
        let is_junction = graph.find_junctions(&stretches);
        for (way, stretches) in ways.into_iter().zip(stretches) {
            let speeds = graph.speeds(&way, &stretches);
            for stretch in stretches {
                let mut start = 0;
                for end in (1..stretch.len()).filter(|&at| is_junction[stretch[at] as usize]) {
                    let side = graph.add_road(&stretch[start..=end], &way, speeds);
                    graph.way_sides.push((way.id, side));
                    start = end;
                }
            }
        }
        Ok(graph)
    }

    /// All sides, driven or not.
    pub fn sides(&self) -> impl ExactSizeIterator<Item = RoadSide> + Clone + use<> {
        (0..2 * self.roads.len()).map(RoadSide::at)
    }

    /// In the way's order and direction, driven or not. There are gaps where its nodes are absent.
    pub fn sides_of_way(&self, id: i64) -> impl Iterator<Item = RoadSide> {
        let start = self.way_sides.partition_point(|&(way, _)| way < id);
        self.way_sides[start..].iter().take_while(move |&&(way, _)| way == id).map(|&(_, side)| side)
    }

    pub fn start(&self, side: RoadSide) -> u32 {
        self.roads[side.road().index()].ends(side.side())[0]
    }

    pub fn end(&self, side: RoadSide) -> u32 {
        self.start(side.opposite())
    }

    pub fn attributes(&self, side: RoadSide) -> &RoadAttributes {
        &self.road_attributes[side.road().index()]
    }

    pub fn access(&self, side: RoadSide) -> Access {
        self.attributes(side).access[side.side() as usize]
    }

    pub fn is_driven(&self, side: RoadSide) -> bool {
        self.access(side) != Access::Closed
    }

    pub fn is_pushed(&self, side: RoadSide) -> bool {
        self.attributes(side).pushed[side.side() as usize]
    }

    /// Keeps the nodes that lie on a stretch, and renumbers the stretches to match.
    fn keep_nodes(&mut self, way_nodes: WayNodes, stretches: &mut [Vec<Vec<u32>>]) {
        let mut is_used = vec![false; way_nodes.ids.len()];
        stretches.iter().flatten().flatten().for_each(|&node| is_used[node as usize] = true);
        let mut renumbered = Vec::with_capacity(way_nodes.ids.len());
        for (index, &id) in way_nodes.ids.iter().enumerate() {
            renumbered.push(self.nodes.len() as u32);
            if let Some(point) = way_nodes.points[index].filter(|_| is_used[index]) {
                self.nodes.push(Node { id, point });
                self.controls.push(way_nodes.controls[index]);
            }
        }
        stretches.iter_mut().flatten().flatten().for_each(|node| *node = renumbered[*node as usize]);
    }

    fn find_junctions(&self, stretches: &[Vec<Vec<u32>>]) -> Vec<bool> {
        let mut is_junction: Vec<bool> = self.controls.iter().map(|&it| it != NodeControl::default()).collect();
        let mut is_seen = vec![false; self.nodes.len()];
        for stretch in stretches.iter().flatten() {
            for (at, &node) in stretch.iter().enumerate() {
                let is_end = at == 0 || at == stretch.len() - 1;
                let ends_or_doubles_back = is_end || stretch[at - 1] == stretch[at + 1];
                is_junction[node as usize] |= ends_or_doubles_back || is_seen[node as usize];
                is_seen[node as usize] = true;
            }
        }
        is_junction
    }

    /// A duration is spread over the way's length. If part of it is absent, that only bounds its speed from below.
    fn speeds(&self, way: &Way, stretches: &[Vec<u32>]) -> [Kmh; 2] {
        let Some(seconds) = way.attributes.crossing_seconds else { return way.attributes.speeds };
        let metres: f64 = stretches.iter().flat_map(|stretch| self.segment_metres(stretch)).sum();
        let kmh = metres * 3.6 / seconds;
        let is_whole = stretches.first().is_some_and(|stretch| stretch.len() == way.nodes.len());
        way.attributes.speeds.map(|usual| Kmh(if is_whole && kmh > 0.0 { kmh } else { kmh.max(usual.0) }))
    }

    fn segment_metres(&self, nodes: &[u32]) -> impl Iterator<Item = f64> {
        nodes.windows(2).map(|pair| self.nodes[pair[0] as usize].point.metres_to(self.nodes[pair[1] as usize].point))
    }

    /// Returns the side that runs in the order of `nodes`.
    fn add_road(&mut self, nodes: &[u32], way: &Way, speeds: [Kmh; 2]) -> RoadSide {
        let (attributes, mut metres) = (&way.attributes, 0.0);
        let time = |side: usize, length| match attributes.access[side] {
            Access::Closed => Millis::NEVER,
            _ => speeds[side].time_for(length),
        };
        let lengths = self.segment_metres(nodes).inspect(|length| metres += length);
        let times: Vec<[Millis; 2]> = lengths.map(|length| [time(0, length), time(1, length)]).collect();
        if let [a, b] = *nodes {
            let road = *self.single_segments.entry((a.min(b), a.max(b))).or_insert(self.roads.len());
            if road < self.roads.len() {
                return self.merge_overlap(road, a, attributes, times[0]);
            }
        }
        let WayAttributes { access, pushed, class, roundabout, grade_separated, tunnel, .. } = *attributes;
        let (nodes, name, way) = (nodes.to_vec(), attributes.name.clone(), Some(way.id));
        self.roads.push(Road { nodes, times, name, class, way, grade_separated, tunnel, roundabout, private: false });
        self.road_attributes.push(RoadAttributes { access, pushed, roundabout, metres });
        RoadSide::new(RoadId::at(self.roads.len() - 1), Side::Forward)
    }

    /// Merges a way that runs along `road` from node `start`. On each side the more open wins, then the faster.
    fn merge_overlap(&mut self, road: usize, start: u32, way: &WayAttributes, times: [Millis; 2]) -> RoadSide {
        let along = if self.roads[road].nodes[0] == start { Side::Forward } else { Side::Backward };
        let (known, known_times) = (&mut self.road_attributes[road], &mut self.roads[road].times[0]);
        for (of_way, side) in [along as usize, along.opposite() as usize].into_iter().enumerate() {
            let other = (way.access[of_way], times[of_way], way.pushed[of_way]);
            (known.access[side], known_times[side], known.pushed[side]) =
                other.min((known.access[side], known_times[side], known.pushed[side]));
        }
        RoadSide::new(RoadId::at(road), along)
    }
}

/// The runs of two or more of a way's nodes that are in the file, as indices into `way_nodes`.
fn present_stretches(way: &Way, way_nodes: &WayNodes) -> Vec<Vec<u32>> {
    let nodes: Vec<u32> = way.nodes.iter().map(|id| way_nodes.ids.partition_point(|known| known < id) as u32).collect();
    let runs = nodes.split(|&node| way_nodes.points[node as usize].is_none());
    runs.filter(|run| run.len() >= 2).map(<[u32]>::to_vec).collect()
}
