//! Where things are, in the user's terms and in those of one map.
//!
//! A [`Location`] outlives any map, so it is what gets stored. A [`Position`] is what searches use.

use serde::{Deserialize, Serialize};

use crate::network::Side;
use crate::units::{Fraction, JunctionId};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Location {
    Coordinates { lat: f64, lon: f64, heading: Option<f64> },
    Node(i64),
    Between { from: i64, to: i64, fraction: f64 },
}

impl Location {
    /// The ends of a trip. Two at the same coordinates share a heading that only one has, and so snap to one road.
    pub fn trip_ends(ends: [Self; 2]) -> [Self; 2] {
        let without_heading = |end| match end {
            Self::Coordinates { lat, lon, .. } => Self::Coordinates { lat, lon, heading: None },
            other => other,
        };
        match ends {
            [headed, plain] | [plain, headed] if without_heading(headed) == plain => [headed; 2],
            _ => ends,
        }
    }
}

/// A [`Position`] by source ids, with its direction: two adjacent nodes in an order that can be driven, the share of
/// the way between them, and whether only that direction is meant. A junction is its node twice.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourcePosition(pub i64, pub i64, pub Fraction, pub bool);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Position {
    /// Left by every road that begins there, and reached by every road that ends there.
    Junction(JunctionId),
    /// On the one side given, or on every side that is driven.
    Road(RoadPoint, Option<Side>),
}

/// A place along a road. The points of one road are ordered as its [`Side::Forward`] passes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RoadPoint {
    /// The waypoint at or before the place.
    pub waypoint: u32,
    /// The share of the way to the next waypoint: below one, and zero at the road's last.
    pub fraction: Fraction,
}

impl RoadPoint {
    #[inline]
    pub fn at(waypoint: u32) -> Self {
        Self { waypoint, fraction: Fraction::ZERO }
    }

    /// The place that far along the segment that begins at `waypoint`.
    pub fn along(waypoint: u32, fraction: Fraction) -> Self {
        if fraction == Fraction::ONE { Self::at(waypoint + 1) } else { Self { waypoint, fraction } }
    }

    /// Whether a car here, driving on `side` of the same road, has yet to pass `other`.
    #[inline]
    pub fn leads_to(self, other: Self, side: Side) -> bool {
        match side {
            Side::Forward => self <= other,
            Side::Backward => self >= other,
        }
    }
}
