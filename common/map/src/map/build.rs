//! Lays a network out as a map, in the order of any partition. The partition affects speed, never an answer.

use bytemuck::Zeroable;
use rustc_hash::FxHashMap;

use super::columns::{Columns, Header};
use super::rows::{Connectivity, Junction, NodeRef, Region, Road, RoadSide, Turn, Waypoint};
use super::{Map, connectivity, file, rtree};
use crate::dijkstra::JaggedArray;
use crate::geo::Bounds;
use crate::network::{Network, Side};
use crate::units::{EdgeId, JunctionId, Millis, RegionId, RoadId, ShardId};

/// A region of a partition. Every road and every junction of the network is in exactly one leaf.
#[derive(Clone, Debug)]
pub enum Partition {
    /// Indices into the network's roads and nodes.
    Leaf {
        roads: Vec<u32>,
        junctions: Vec<u32>,
    },
    /// A leaf in which many queries begin.
    Hot {
        roads: Vec<u32>,
        junctions: Vec<u32>,
    },
    Split(Vec<Partition>),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BuildError {
    #[error("the map is empty")]
    Empty,
    #[error("the map is too large: it has more than two thousand million road nodes or directed edges")]
    TooLarge,
    #[error("the map has come out with faulty {0}, which is a bug in Nearway")]
    Malformed(&'static str),
    #[error("trips on this map may take longer than the 24 days that a time can hold; lower --seconds-per-unit")]
    TooSlow,
}

/// The network's roads and junctions in the order of the partition, each with its leaf.
#[derive(Default)]
struct Numbering {
    regions: Vec<Region>,
    roads: Vec<(u32, RegionId)>,
    junctions: Vec<(u32, RegionId)>,
    hot: Vec<RegionId>,
}

impl Numbering {
    fn add(&mut self, part: &Partition, shard: ShardId) -> RegionId {
        let id = RegionId::at(self.regions.len());
        let (first_road, first_junction) = (self.roads.len() as u32, self.junctions.len() as u32);
        self.regions.push(Region::zeroed());
        match part {
            Partition::Leaf { roads, junctions } | Partition::Hot { roads, junctions } => {
                self.hot.extend(matches!(part, Partition::Hot { .. }).then_some(id));
                self.roads.extend(roads.iter().map(|&road| (road, id)));
                self.junctions.extend(junctions.iter().map(|&node| (node, id)));
            }
            Partition::Split(parts) => parts.iter().for_each(|part| _ = self.add(part, shard)),
        }
        let (roads, junctions) = ([first_road, self.roads.len() as u32], [first_junction, self.junctions.len() as u32]);
        self.regions[id.index()] = Region { shard, end: RegionId::at(self.regions.len()), roads, junctions };
        id
    }
}

/// For each of `count` old indices, its place in `order`.
fn new_indices(count: usize, order: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut indices = vec![u32::MAX; count];
    order.zip(0..).for_each(|(old, new)| indices[old as usize] = new);
    indices
}

/// Edges grouped by the side that they are on, and the turns between them.
struct EdgeColumns {
    starts: Vec<u32>,
    sides: Vec<RoadSide>,
    turns: JaggedArray<Turn>,
}

impl EdgeColumns {
    fn new(network: &Network, order: &Numbering) -> Self {
        let (edges, turns) = network.turns.as_ref().map_or((&[][..], &[][..]), |all| (&all.edges, &all.turns));
        let road_indices = new_indices(network.roads.len(), order.roads.iter().map(|&(road, _)| road));
        let side_of = |edge: u32| {
            let edge = edges[edge as usize];
            RoadSide::new(RoadId(road_indices[edge.road.index()]), edge.side)
        };
        let by_side = (0..edges.len() as u32).map(|edge| (side_of(edge).index() as u32, edge));
        let (starts, sorted) = JaggedArray::new(2 * network.roads.len(), by_side).into_parts();
        let edge_indices = new_indices(edges.len(), sorted.iter().copied());
        let turn = |turn: &crate::network::Turn| {
            (edge_indices[turn.from.index()], Turn { to: EdgeId(edge_indices[turn.to.index()]), cost: turn.cost })
        };
        let turns = JaggedArray::new(edges.len(), turns.iter().map(turn));
        Self { starts, sides: sorted.into_iter().map(side_of).collect(), turns }
    }
}

/// The distinct road names, in one byte array.
#[derive(Default)]
struct NameInterner<'a> {
    indices: FxHashMap<&'a str, u32>,
    starts: Vec<u32>,
    bytes: Vec<u8>,
}

impl<'a> NameInterner<'a> {
    fn intern(&mut self, name: &'a str) -> u32 {
        *self.indices.entry(name).or_insert_with(|| {
            self.starts.push(self.bytes.len() as u32);
            self.bytes.extend(name.bytes());
            self.starts.len() as u32 - 1
        })
    }
}

/// The rows of the roads, their waypoints and their names.
#[derive(Default)]
struct RoadColumns<'a> {
    roads: Vec<Road>,
    waypoints: Vec<Waypoint>,
    names: NameInterner<'a>,
}

impl<'a> RoadColumns<'a> {
    fn new(network: &'a Network, order: &Numbering, edges: &EdgeColumns, connectivity: &[[Connectivity; 2]]) -> Self {
        let junction_indices = new_indices(network.nodes.len(), order.junctions.iter().map(|&(node, _)| node));
        let mut all = Self::default();
        for (index, &(old, leaf)) in order.roads.iter().enumerate() {
            let (road, first) = (&network.roads[old as usize], all.waypoints.len() as u32);
            let times = road.times.iter().copied().chain([[Millis::NEVER; 2]]);
            all.waypoints.extend(road.nodes.iter().zip(times).map(|(&node, times)| Waypoint {
                id: network.nodes[node as usize].id,
                point: network.nodes[node as usize].point,
                times,
                road: RoadId::at(index),
                connectivity: connectivity[old as usize].map(|class| class as u8),
                grade_separated: road.grade_separated.into(),
                flags: (u8::from(road.tunnel) * Waypoint::TUNNEL)
                    | (u8::from(road.private) * Waypoint::PRIVATE)
                    | (u8::from(road.roundabout) * Waypoint::ROUNDABOUT),
            }));
            all.roads.push(Road {
                leaf,
                junctions: road.ends(Side::Forward).map(|node| JunctionId(junction_indices[node as usize])),
                waypoints: [first, all.waypoints.len() as u32 - 1],
                edges: [0, 1, 2].map(|n| edges.starts[2 * index + n]),
                name: all.names.intern(&road.name),
                driven: Side::BOTH.map(|side| road.is_driven(side).into()),
                class: road.class,
                padding: 0,
            });
        }
        all.names.starts.push(all.names.bytes.len() as u32);
        all
    }

    fn arrivals(&self, junctions: usize) -> JaggedArray<RoadSide> {
        let sides = (0..2 * self.roads.len()).map(RoadSide::at);
        JaggedArray::new(junctions, sides.map(|side| (self.roads[side.road().index()].head(side.side()).0, side)))
    }

    fn nodes_by_id(&self, junctions: &[Junction]) -> Vec<NodeRef> {
        let inner = self.roads.iter().flat_map(|road| road.segments().skip(1));
        let inner = inner.map(|index| NodeRef { id: self.waypoints[index as usize].id, index, is_junction: 0 });
        let ends = junctions.iter().zip(0..).map(|(at, index)| NodeRef { id: at.id, index, is_junction: 1 });
        let mut nodes: Vec<NodeRef> = ends.chain(inner).collect();
        nodes.sort_unstable_by_key(|node| node.id);
        nodes
    }
}

impl Map {
    pub fn build(network: &Network, shards: &[Partition], timezone: &str) -> Result<Self, BuildError> {
        let waypoints: usize = network.roads.iter().map(|road| road.nodes.len()).sum();
        let edges = network.turns.as_ref().map_or(0, |turns| turns.edges.len());
        if network.nodes.is_empty() {
            return Err(BuildError::Empty);
        }
        if waypoints.max(edges).max(network.nodes.len()) > i32::MAX as usize {
            return Err(BuildError::TooLarge);
        }
        let connectivity = connectivity::classify(network).ok_or(BuildError::TooSlow)?;
        let mut order = Numbering::default();
        let roots: Vec<RegionId> = shards.iter().zip(0..).map(|(part, n)| order.add(part, ShardId(n))).collect();
        let junction = |&(node, leaf): &(u32, RegionId)| {
            let node = network.nodes[node as usize];
            Junction { id: node.id, point: node.point, leaf, padding: 0 }
        };
        let junctions: Vec<Junction> = order.junctions.iter().map(junction).collect();
        let edges = EdgeColumns::new(network, &order);
        let roads = RoadColumns::new(network, &order, &edges, &connectivity);
        let (arrival_starts, arrivals) = roads.arrivals(junctions.len()).into_parts();
        let (turn_starts, turns) = edges.turns.into_parts();
        let segments = roads.roads.iter().flat_map(Road::segments).filter(|_| network.has_coordinates);
        let header = Header {
            edge_based: network.turns.is_some(),
            bounds: Bounds::around(network.nodes.iter().map(|node| node.point)).filter(|_| network.has_coordinates),
            timezone: timezone.to_owned(),
            islands: connectivity.iter().filter(|sides| !sides.contains(&Connectivity::Connected)).count() as u32,
            hot: order.hot,
            drives_on_left: network.drives_on_left,
            vehicle: network.vehicle.clone(),
        };
        let (boxes, boxed_segments) = rtree::build(header.bounds, &roads.waypoints, segments);
        let ways: Option<Vec<i64>> = order.roads.iter().map(|&(road, _)| network.roads[road as usize].way).collect();
        let columns = Columns {
            nodes: roads.nodes_by_id(&junctions).into(),
            shard_roots: roots.into(),
            regions: order.regions.into(),
            junctions: junctions.into(),
            roads: roads.roads.into(),
            waypoints: roads.waypoints.into(),
            arrival_starts: arrival_starts.into(),
            arrivals: arrivals.into(),
            edge_sides: edges.sides.into(),
            turn_starts: turn_starts.into(),
            turns: turns.into(),
            name_starts: roads.names.starts.into(),
            names: roads.names.bytes.into(),
            boxes: boxes.into(),
            boxed_segments: boxed_segments.into(),
            ways: ways.unwrap_or_default().into(),
        };
        let fingerprint = file::fingerprint_and_length(&header, &columns).0;
        let map = Self::from_parts(header, fingerprint, columns);
        map.validate().map_err(BuildError::Malformed)?;
        Ok(map)
    }
}
