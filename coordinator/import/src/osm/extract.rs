//! Collects the objects of a map in any order, and keeps only what matters to one kind of vehicle.
//!
//! A node costs 16 bytes until the ways are known. Duplicate ids are resolved by content, never by order.

use std::borrow::Cow;
use std::cmp::Ordering;

use anyhow::ensure;
use nearway_map::network::{Network, Node};
use nearway_map::{Point, Vehicle};

use super::automaton::RestrictionAutomaton;
use super::junctions::{self, DriveOn};
use super::roads::{RoadGraph, Way, WayNodes};
use super::rules::Rules;
use super::summary::ImportSummary;
use super::tags::node::NodeControl;
use super::tags::relation::{Member, Restriction};
use super::tags::way::WayAttributes;
use super::tags::{Tags, conditional};
use super::{private_zones, restrictions};

/// Nodes are held in blocks, so that growing and merging never copy them.
const NODES_PER_BLOCK: usize = 1 << 16;

/// An OpenStreetMap extract on its way to becoming a [`Network`]. Tags are `(key, value)`.
pub struct Extract<'r> {
    rules: &'r Rules,
    nodes: Vec<Vec<Node>>,
    /// By node id, with the number of tags that could not be read.
    controls: Vec<(i64, NodeControl, usize)>,
    ways: Vec<Way>,
    restrictions: Vec<Restriction>,
    conditions_ignored: usize,
}

impl<'r> Extract<'r> {
    pub fn new(rules: &'r Rules) -> Self {
        let (nodes, controls, ways, restrictions) = Default::default();
        Self { rules, nodes, controls, ways, restrictions, conditions_ignored: 0 }
    }

    fn resolve_conditions<'a>(&mut self, tags: &'a [(&'a str, &'a str)]) -> Cow<'a, [(&'a str, &'a str)]> {
        let (resolved, ignored) = conditional::resolve(tags, self.rules);
        let is_on_road = |&(key, value): &(&str, &str)| match key {
            "highway" | "route" => self.rules.speeds.contains_key(value),
            _ => key == "barrier" || (key == "type" && value.starts_with("restriction")),
        };
        if ignored > 0 && tags.iter().any(is_on_road) {
            self.conditions_ignored += ignored;
        }
        resolved
    }

    pub fn add_node(&mut self, id: i64, point: Point, tags: &[(&str, &str)]) {
        match self.nodes.last_mut() {
            Some(block) if block.len() < NODES_PER_BLOCK => block.push(Node { id, point }),
            _ => self.nodes.push(vec![Node { id, point }]),
        }
        if !tags.is_empty() {
            let (control, unreadable) = NodeControl::of(Tags::new(&self.resolve_conditions(tags)), self.rules);
            if control != NodeControl::default() || unreadable > 0 {
                self.controls.push((id, control, unreadable));
            }
        }
    }

    pub fn add_way(&mut self, id: i64, nodes: impl IntoIterator<Item = i64>, tags: &[(&str, &str)]) {
        if let Some(attributes) = WayAttributes::of(Tags::new(&self.resolve_conditions(tags)), self.rules) {
            let mut nodes: Vec<i64> = nodes.into_iter().collect();
            nodes.dedup();
            self.ways.push(Way { id, nodes, attributes });
        }
    }

    /// Each member comes with its role.
    pub fn add_relation<'a>(
        &mut self,
        id: i64,
        members: impl IntoIterator<Item = (&'a str, Member)>,
        tags: &[(&str, &str)],
    ) {
        let tags = self.resolve_conditions(tags);
        self.restrictions.extend(Restriction::of(id, members, &Tags::new(&tags), self.rules));
    }

    /// Adds another part of the same file.
    pub(super) fn merge(&mut self, other: Self) {
        self.nodes.extend(other.nodes);
        self.controls.extend(other.controls);
        self.ways.extend(other.ways);
        self.restrictions.extend(other.restrictions);
        self.conditions_ignored += other.conditions_ignored;
    }

    /// Fails if there is nothing to drive on.
    pub fn into_network(mut self, drive_on: DriveOn) -> anyhow::Result<(Network, ImportSummary)> {
        self.sort();
        ensure!(
            !self.ways.is_empty(),
            "the map has no road that this vehicle may drive: it needs ways with a tag such as highway=residential. \
             Check that the file is whole, and that no filter has removed its roads"
        );
        let mut summary = ImportSummary { conditions_ignored: self.conditions_ignored, ..Default::default() };
        let nodes = self.take_way_nodes(&mut summary);
        nodes.join_at_the_180th_meridian(&mut self.ways);
        let mut graph = RoadGraph::new(self.ways, nodes)?;
        ensure!(
            !graph.roads.is_empty(),
            "the map has no road that this vehicle may drive: no way has two consecutive nodes that are in the file. \
             Export the ways together with their nodes"
        );
        let paths = restrictions::paths(&self.restrictions, &graph, &mut summary)?;
        let automaton = RestrictionAutomaton::new(graph.sides().len(), &paths);
        let transitions = junctions::transitions(&graph, &automaton, self.rules, drive_on)?;
        let (turns, is_private) = private_zones::build_edges(&graph, &automaton, &transitions);
        graph.roads.iter_mut().zip(is_private).for_each(|(road, is_private)| road.private = is_private);
        summary.roads = graph.roads.len();
        summary.metres = graph.road_attributes.iter().map(|road| road.metres).sum();
        let drives_on_left = matches!(drive_on, DriveOn::Left);
        Ok((
            Network {
                nodes: graph.nodes,
                roads: graph.roads,
                has_coordinates: true,
                turns: Some(turns),
                drives_on_left,
                vehicle: Some(Vehicle { name: self.rules.name.clone(), mode: self.rules.mode }),
            },
            summary,
        ))
    }

    fn sort(&mut self) {
        self.ways.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
        self.ways.dedup_by_key(|way| way.id);
        self.controls.sort_unstable();
        self.controls.dedup_by_key(|&mut (id, ..)| id);
        self.restrictions.sort_unstable();
        self.restrictions.dedup_by_key(|restriction| restriction.id);
    }

    fn take_way_nodes(&mut self, summary: &mut ImportSummary) -> WayNodes {
        let mut ids: Vec<i64> = self.ways.iter().flat_map(|way| way.nodes.iter().copied()).collect();
        ids.sort_unstable();
        ids.dedup();
        let mut points: Vec<Option<Point>> = vec![None; ids.len()];
        let mut at = 0;
        for Node { id, point } in std::mem::take(&mut self.nodes).into_iter().flatten() {
            // In a sorted file most nodes fall into the same gap between road nodes as the one before.
            if (at > 0 && ids[at - 1] >= id) || ids.get(at).is_some_and(|&next| next < id) {
                at = ids.partition_point(|&known| known < id);
            }
            let order = |point: Point| (point.lat_e7, point.lon_e7);
            if ids.get(at) == Some(&id) && points[at].is_none_or(|other| order(point) < order(other)) {
                points[at] = Some(point);
            }
        }
        let mut controls = vec![NodeControl::default(); ids.len()];
        for &(id, control, unreadable) in &self.controls {
            if let Ok(index) = ids.binary_search(&id) {
                controls[index] = control;
                summary.unreadable_tags += unreadable;
            }
        }
        summary.unreadable_tags += self.ways.iter().map(|way| way.attributes.unreadable_tags).sum::<usize>();
        summary.absent_nodes = points.iter().filter(|point| point.is_none()).count();
        WayNodes { ids, points, controls }
    }
}
