//! The structural check of a map. The fingerprint catches accidental damage. This check makes sure that even a file
//! with a matching fingerprint cannot send an index out of range, and that its arrays agree with each other.

use super::rows::{NodeRef, Road, RoadSide, Waypoint};
use super::{Map, rtree};
use crate::geo::Point;
use crate::network::Side;
use crate::units::{EdgeId, JunctionId, Millis, RegionId, RoadId, ShardId};

/// The error names the faulty part of the map.
type Check = Result<(), &'static str>;

fn require(holds: bool, fault: &'static str) -> Check {
    if holds { Ok(()) } else { Err(fault) }
}

/// Whether `starts` divides `items` items into `rows` rows.
fn are_offsets(starts: &[u32], rows: usize, items: usize) -> bool {
    starts.len() == rows + 1 && starts.is_sorted() && starts[0] == 0 && starts[rows] as usize == items
}

/// How many of each a depth-first traversal of the regions has visited.
#[derive(Default, PartialEq)]
struct Counts {
    regions: u32,
    roads: u32,
    junctions: u32,
}

impl Map {
    pub(super) fn validate(&self) -> Check {
        let columns = &self.columns;
        require(are_offsets(&columns.arrival_starts, columns.junctions.len(), columns.arrivals.len()), "arrivals")?;
        require(are_offsets(&columns.turn_starts, columns.edge_sides.len(), columns.turns.len()), "turns")?;
        let name_count = columns.name_starts.len().max(1) - 1;
        require(are_offsets(&columns.name_starts, name_count, columns.names.len()), "names")?;
        require(columns.ways.is_empty() || columns.ways.len() == columns.roads.len(), "ways")?;
        self.validate_regions()?;
        self.validate_roads()?;
        self.validate_junctions()?;
        self.validate_edges()?;
        self.validate_nodes()?;
        self.validate_points()?;
        require(columns.boxed_segments.iter().all(|&segment| self.is_segment(segment)), "the spatial index")?;
        require(rtree::level_sizes(columns.boxed_segments.len()).sum::<usize>() == columns.boxes.len(), "boxes")
    }

    fn is_segment(&self, waypoint: u32) -> bool {
        let road = self.waypoints().get(waypoint as usize).map(|waypoint| self.road(waypoint.road));
        road.is_some_and(|road| road.segments().contains(&waypoint))
    }

    fn validate_regions(&self) -> Check {
        let mut visited = Counts::default();
        for shard in self.shards() {
            require(self.root(shard).0 == visited.regions, "shards")?;
            self.validate_region(shard, 0, &mut visited)?;
        }
        let [regions, roads, junctions] = [self.columns.regions.len(), self.roads().len(), self.junctions().len()];
        let all = Counts { regions: regions as u32, roads: roads as u32, junctions: junctions as u32 };
        let is_leaf = |id: &RegionId| self.columns.regions.get(id.index()).is_some_and(|it| it.end.0 == id.0 + 1);
        require(self.hot_leaves().iter().all(is_leaf) && self.hot_leaves().is_sorted_by(|a, b| a < b), "hot regions")?;
        require(visited == all && self.shard_count() > 0 && all.junctions > 0, "regions")
    }

    fn validate_region(&self, shard: ShardId, depth: u32, visited: &mut Counts) -> Check {
        let id = RegionId(visited.regions);
        let region = self.columns.regions.get(id.index()).ok_or("regions")?;
        let starts_here = region.roads[0] == visited.roads && region.junctions[0] == visited.junctions;
        require(starts_here && region.shard == shard && depth < 64, "regions")?;
        visited.regions += 1;
        if region.end.0 == visited.regions {
            let roads = self.roads().get(region.roads[0] as usize..region.roads[1] as usize).ok_or("regions")?;
            let junctions = region.junctions[0] as usize..region.junctions[1] as usize;
            let junctions = self.junctions().get(junctions).ok_or("regions")?;
            require(roads.iter().all(|road| road.leaf == id) && junctions.iter().all(|at| at.leaf == id), "leaves")?;
            (visited.roads, visited.junctions) = (region.roads[1], region.junctions[1]);
        }
        while visited.regions < region.end.0 {
            self.validate_region(shard, depth + 1, visited)?;
        }
        let end = Counts { regions: region.end.0, roads: region.roads[1], junctions: region.junctions[1] };
        require(*visited == end, "regions")
    }

    fn validate_roads(&self) -> Check {
        let (mut next_waypoint, mut next_edge) = (0, 0);
        for (index, road) in self.roads().iter().enumerate() {
            let [first, last] = road.waypoints.map(|waypoint| waypoint as usize);
            require(first == next_waypoint && first < last && last < self.waypoints().len(), "roads")?;
            require(self.is_edge_based() || (last == first + 1 && road.junctions[0] != road.junctions[1]), "roads")?;
            require(road.junctions.iter().all(|junction| junction.index() < self.junctions().len()), "roads")?;
            self.validate_waypoints(RoadId::at(index), road)?;
            require((road.name as usize) < self.columns.name_starts.len() - 1, "names")?;
            require(road.edges[0] == next_edge && road.edges.is_sorted(), "lanes")?;
            for side in Side::BOTH {
                let edges = road.edges(side);
                let sides = self.columns.edge_sides.get(edges.start as usize..edges.end as usize).ok_or("lanes")?;
                require(sides.iter().all(|&of| of == RoadSide::new(RoadId::at(index), side)), "lanes")?;
                require(sides.is_empty() != (self.is_edge_based() && road.is_driven(side)), "lanes")?;
            }
            (next_waypoint, next_edge) = (last + 1, road.edges[2]);
        }
        require(next_waypoint == self.waypoints().len() && next_edge as usize == self.edge_count(), "roads")
    }

    /// A road runs from junction to junction, and has a time exactly where it is driven.
    fn validate_waypoints(&self, id: RoadId, road: &Road) -> Check {
        for side in Side::BOTH {
            let (start, junction) = (self.waypoint(road.start(side).waypoint), self.junction(road.tail(side)));
            require((start.id, start.point) == (junction.id, junction.point), "the ends of roads")?;
        }
        let [first, last] = road.waypoints;
        for at in first..=last {
            let Waypoint { road: own, times, .. } = *self.waypoint(at);
            let is_driven = Side::BOTH.map(|side| at < last && road.is_driven(side));
            require(own == id && times.iter().all(|&time| time <= Millis::NEVER), "waypoints")?;
            require(times.map(Millis::is_finite) == is_driven, "times")?;
        }
        Ok(())
    }

    /// Every junction, and every waypoint inside a road, is found by its id.
    fn validate_nodes(&self) -> Check {
        let nodes = &self.columns.nodes;
        let is_found = |&NodeRef { id, index, is_junction }: &NodeRef| match is_junction {
            0 => self.is_segment(index) && index > 0 && self.is_segment(index - 1) && self.waypoint(index).id == id,
            _ => self.junctions().get(index as usize).is_some_and(|junction| junction.id == id),
        };
        let count = self.junctions().len() + self.waypoints().len() - 2 * self.roads().len();
        require(nodes.len() == count && nodes.is_sorted_by(|a, b| a.id < b.id) && nodes.iter().all(is_found), "nodes")
    }

    fn validate_points(&self) -> Check {
        let Some(bounds) = self.bounds() else { return Ok(()) };
        let [west, south, east, north] = bounds.degrees();
        require(Point::new(south, west).and(Point::new(north, east)).is_some(), "bounds")?;
        let mut points = self.junctions().iter().map(|at| at.point).chain(self.waypoints().iter().map(|at| at.point));
        require(points.all(|point| bounds.contains(point)), "points")
    }

    fn validate_junctions(&self) -> Check {
        require(self.columns.arrivals.len() == 2 * self.roads().len(), "arrivals")?;
        for junction in (0..self.junctions().len()).map(JunctionId::at) {
            let arrivals = self.arrivals(junction);
            let ends_here = |of: &RoadSide| self.roads().get(of.road().index()).map(|road| road.head(of.side()));
            require(arrivals.iter().all(|of| ends_here(of) == Some(junction)), "arrivals")?;
            require(arrivals.is_sorted_by(|a, b| (a.road(), a.side()) < (b.road(), b.side())), "arrivals")?;
        }
        Ok(())
    }

    fn validate_edges(&self) -> Check {
        for edge in (0..self.edge_count()).map(EdgeId::at) {
            let from = self.side_of(edge);
            for turn in self.turns(edge) {
                let to = self.columns.edge_sides.get(turn.to.index()).ok_or("turns")?;
                let meet = self.road(from.road()).head(from.side()) == self.road(to.road()).tail(to.side());
                require(meet && turn.cost <= Millis::NEVER, "turns")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Pod;

    use super::*;
    use crate::map::build::Partition;
    use crate::map::columns::Column;
    use crate::network::{self, Edge, Network, Turns};

    /// What is wrong with the one-way street from node 0 by 1 to 2, once it is damaged.
    fn fault_after(damage: impl FnOnce(&mut Map)) -> &'static str {
        let node = |id: i32| network::Node { id: id.into(), point: Point { lat_e7: id, lon_e7: 0 } };
        let times = vec![[Millis(1), Millis::NEVER]; 2];
        let network = Network {
            drives_on_left: false,
            vehicle: None,
            nodes: (0..3).map(node).collect(),
            roads: vec![network::Road { nodes: vec![0, 1, 2], times, ..Default::default() }],
            has_coordinates: true,
            turns: Some(Turns { edges: vec![Edge { road: RoadId(0), side: Side::Forward }], turns: Vec::new() }),
        };
        let mut map =
            Map::build(&network, &[Partition::Leaf { roads: vec![0], junctions: vec![0, 2] }], "UTC").unwrap();
        damage(&mut map);
        map.validate().unwrap_err()
    }

    fn edit<T: Pod + Send + Sync>(column: &mut Column<T>, change: impl FnOnce(&mut Vec<T>)) {
        let mut rows = column.to_vec();
        change(&mut rows);
        *column = rows.into();
    }

    #[test]
    fn waypoints_must_agree_with_their_road() {
        let fault = |change: fn(&mut Vec<Waypoint>)| fault_after(|map| edit(&mut map.columns.waypoints, change));
        assert_eq!(fault(|rows| rows[2].times[0] = Millis(1)), "times");
        assert_eq!(fault(|rows| rows[1].times[1] = Millis(1)), "times");
        assert_eq!(fault(|rows| rows[1].times[0] = Millis::NEVER), "times");
        assert_eq!(fault(|rows| rows[2].id = 7), "the ends of roads");
        assert_eq!(fault(|rows| rows[0].point.lat_e7 = 1), "the ends of roads");
    }

    #[test]
    fn each_node_must_be_found_by_its_id() {
        let fault = |change: fn(&mut Vec<NodeRef>)| fault_after(|map| edit(&mut map.columns.nodes, change));
        assert_eq!(fault(|rows| rows.swap(0, 1)), "nodes");
        assert_eq!(fault(|rows| rows.truncate(2)), "nodes");
        assert_eq!(fault(|rows| rows[2].id = 7), "nodes");
        assert_eq!(fault(|rows| rows[0].is_junction = 0), "nodes");
    }

    #[test]
    fn points_must_lie_within_the_bounds_and_those_on_the_globe() {
        assert_eq!(fault_after(|map| edit(&mut map.columns.waypoints, |rows| rows[1].point.lon_e7 = 1)), "points");
        assert_eq!(fault_after(|map| map.header.bounds.as_mut().unwrap().north_e7 = i32::MAX), "bounds");
    }
}
