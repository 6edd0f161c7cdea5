//! Finds a user's location on the map, or says why it is not there.

use smallvec::SmallVec;

use super::Map;
use super::snap::Snap;
use crate::geo::Point;
use crate::location::{Location, Position, RoadPoint, SourcePosition};
use crate::network::Side;
use crate::traffic::DirectedSegment;
use crate::units::{Fraction, JunctionId};

/// Why a location is not on the map. Each text names the cause for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LocateError {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    OffRoad(String),
    #[error("node {0} is not on a road of this map")]
    UnknownNode(i64),
    #[error("{0}")]
    UnknownRoad(String),
}

type Result<T> = std::result::Result<T, LocateError>;

impl Map {
    pub fn locate(&self, location: &Location, snap_radius: f64) -> Result<Position> {
        match *location {
            Location::Coordinates { lat, lon, heading } => {
                Ok(self.position_of(self.try_snap(lat, lon, heading, snap_radius)?))
            }
            Location::Node(id) => self.node(id),
            Location::Between { from, to, fraction } => {
                let time = |&(segment, side): &(u32, Side)| self.waypoint(segment).times[side as usize];
                let (segment, side) = (self.segments_between(from, to)?.into_iter().min_by_key(time))
                    .ok_or_else(|| LocateError::UnknownRoad(format!("no road joins the nodes {from} and {to}")))?;
                let fraction = Fraction::new(fraction);
                let fraction = if side == Side::Forward { fraction } else { fraction.rest() };
                Ok(self.position_of(Snap { segment, fraction, side: None }))
            }
        }
    }

    /// As [`Map::locate`], for a location that may be from an earlier map: it follows a segment that was split.
    pub fn locate_stored(&self, location: &Location, snap_radius: f64) -> Option<Position> {
        let along = |road, fraction: Fraction| {
            let ((from, to), share) = self.parts_of(road).into_iter().find(|(_, share)| fraction <= share.end)?;
            self.locate(&Location::Between { from, to, fraction: share.within(fraction) }, snap_radius).ok()
        };
        self.locate(location, snap_radius).ok().or_else(|| {
            let Location::Between { from, to, fraction } = *location else { return None };
            // A location may name the nodes of a one-way street in either order.
            along((from, to), Fraction::new(fraction)).or_else(|| along((to, from), Fraction::new(fraction).rest()))
        })
    }

    /// As [`Map::snap`], with an error that tells the user why nothing was found.
    pub fn try_snap(&self, lat: f64, lon: f64, heading: Option<f64>, radius: f64) -> Result<Snap> {
        let bounds = self.bounds().ok_or_else(|| {
            let detail = "this map has no coordinates, so `lat` and `lon` cannot be used; give a `node` instead";
            LocateError::Invalid(detail.into())
        })?;
        let snap = |lat, lon| self.snap(Point::new(lat, lon)?, heading, radius);
        snap(lat, lon).ok_or_else(|| {
            let hint = if snap(lon, lat).is_some() { "; swapping `lat` and `lon` would fit" } else { "" };
            if Point::new(lat, lon).is_none() {
                return LocateError::Invalid(format!(
                    "`lat` must be from -90 to 90 and `lon` from -180 to 180, not {lat} and {lon}{hint}"
                ));
            }
            let [west, south, east, north] = bounds.degrees();
            LocateError::OffRoad(format!(
                "no road within {radius} m of lat {lat}, lon {lon}; \
                 the map covers lat {south} to {north}, lon {west} to {east}{hint}"
            ))
        })
    }

    pub fn has_node(&self, id: i64) -> bool {
        self.node(id).is_ok()
    }

    pub(super) fn node(&self, id: i64) -> Result<Position> {
        let nodes = &self.columns.nodes;
        let found = nodes.binary_search_by_key(&id, |node| node.id).map(|index| nodes[index]);
        let node = found.map_err(|_| LocateError::UnknownNode(id))?;
        Ok(match node.is_junction {
            0 => Position::Road(RoadPoint::at(node.index), None),
            _ => Position::Junction(JunctionId(node.index)),
        })
    }

    /// The segments that join two source nodes, each with its side that runs from the first to the second.
    pub(super) fn segments_between(&self, from: i64, to: i64) -> Result<SmallVec<[(u32, Side); 2]>> {
        let step = |waypoint: u32, side: Side| {
            let next = if side == Side::Forward { waypoint + 1 } else { waypoint - 1 };
            (self.waypoint(next).id == to).then_some((waypoint.min(next), side))
        };
        let segments: SmallVec<_> = match self.node(from)? {
            Position::Road(at, _) => Side::BOTH.into_iter().filter_map(|side| step(at.waypoint, side)).collect(),
            Position::Junction(junction) => (self.arrivals(junction).iter().map(|arrival| arrival.opposite()))
                .filter_map(|leaving| step(self.road(leaving.road()).start(leaving.side()).waypoint, leaving.side()))
                .collect(),
        };
        if segments.is_empty() {
            self.node(to)?;
        }
        Ok(segments)
    }

    pub fn source_position(&self, position: Position) -> SourcePosition {
        let Some(Snap { segment, fraction, side: only }) = self.snap_at(position) else {
            let id = self.junction(self.junction_near(position)).id;
            return SourcePosition(id, id, Fraction::ZERO, false);
        };
        let road = self.road(self.waypoint(segment).road);
        let side = road.sides(only).next().unwrap_or(Side::Forward);
        let (from, to) = self.node_pair(DirectedSegment::new(segment, side));
        SourcePosition(from, to, if side == Side::Forward { fraction } else { fraction.rest() }, only.is_some())
    }

    /// The inverse of [`Map::source_position`]. `None` if this map has no such road.
    pub fn find_source_position(
        &self,
        SourcePosition(from, to, fraction, is_directed): SourcePosition,
    ) -> Option<Position> {
        if from == to {
            return self.node(from).ok();
        }
        let of = *self.driven_between((from, to)).ok()?.first()?;
        let fraction = if of.side() == Side::Forward { fraction } else { fraction.rest() };
        Some(Position::Road(RoadPoint::along(of.segment(), fraction), is_directed.then_some(of.side())))
    }

    /// The position in terms of source node ids. Its side is lost.
    pub fn location_of(&self, position: Position) -> Location {
        match position {
            Position::Junction(junction) => Location::Node(self.junction(junction).id),
            Position::Road(at, _) if at.fraction == Fraction::ZERO => Location::Node(self.waypoint(at.waypoint).id),
            Position::Road(RoadPoint { waypoint, fraction }, _) => Location::Between {
                from: self.waypoint(waypoint).id,
                to: self.waypoint(waypoint + 1).id,
                fraction: fraction.get(),
            },
        }
    }
}
