//! The lie of the land: where the river, the rings, the avenues and the parks are, and the districts between them.
//!
//! Roads are drawn along these curves and streets are cut off at them, so the two always meet.

use std::f64::consts::TAU;

use super::plane::Xy;

/// Round the old town, through the middle, the ring road, and the edge of the suburbs: mean radii in metres.
const RINGS: [f64; 4] = [800.0, 1950.0, 3250.0, 4050.0];
pub const BANDS: usize = RINGS.len() - 1;

/// Each avenue's name, and its mean direction in radians.
pub const AVENUES: [(&str, f64); 9] = [
    ("Sunrise Avenue", 0.22),
    ("Foundry Avenue", 0.86),
    ("North Avenue", 1.62),
    ("University Avenue", 2.2),
    ("Sunset Avenue", 2.92),
    ("Vineyard Avenue", 3.85),
    ("South Avenue", 4.5),
    ("Station Avenue", 5.1),
    ("Harbour Avenue", 5.72),
];

pub struct Park {
    pub road: &'static str,
    centre: Xy,
    radius: f64,
}

pub const PARKS: [Park; 5] = [
    Park { road: "Great Park Drive", centre: Xy(-950.0, 2400.0), radius: 400.0 },
    Park { road: "Botanic Crescent", centre: Xy(1180.0, 680.0), radius: 230.0 },
    Park { road: "Observatory Circle", centre: Xy(-2150.0, 1350.0), radius: 260.0 },
    Park { road: "Racecourse Drive", centre: Xy(1700.0, -2050.0), radius: 330.0 },
    Park { road: "Reservoir Drive", centre: Xy(2300.0, 1500.0), radius: 210.0 },
];

impl Park {
    pub fn edge(&self, angle: f64) -> Xy {
        let wobble = 0.2 * (2.0 * angle + self.radius).sin() + 0.08 * (3.0 * angle).cos();
        self.centre + Xy::polar(self.radius * (1.0 + wobble), angle)
    }

    fn contains(&self, point: Xy) -> bool {
        let offset = point - self.centre;
        offset.length() < 1.3 * self.radius && offset.length() < (self.edge(offset.angle()) - self.centre).length()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum District {
    OldTown,
    /// Outside the ring `band`, and anticlockwise of the avenue `sector`.
    Quarter {
        band: usize,
        sector: usize,
    },
}

/// The point of a ring in that direction.
pub fn ring(ring: usize, angle: f64) -> Xy {
    let phase = ring as f64;
    let ragged = if ring == BANDS { 0.07 * (7.0 * angle).sin() + 0.04 * (13.0 * angle + 1.0).sin() } else { 0.0 };
    let wobble =
        0.09 * (2.0 * angle).cos() + 0.045 * (3.0 * angle + 0.9 * phase).sin() + 0.015 * (5.0 * angle + phase).sin();
    Xy::polar(RINGS[ring] * (1.0 + wobble + ragged), angle)
}

/// The direction in which an avenue lies at that distance from the centre.
pub fn avenue_angle(avenue: usize, radius: f64) -> f64 {
    AVENUES[avenue].1 + 0.05 * (radius / 1100.0 + 2.3 * avenue as f64).sin()
}

/// The south and the north quay, that far east of the centre.
pub fn quays(east: f64) -> [Xy; 2] {
    let middle = |east: f64| -560.0 + 400.0 * (east / 760.0 - 1.9).sin() + 130.0 * (east / 370.0).sin() + 0.06 * east;
    // A river is wider from south to north where it runs at a slant, and it grows on its way east.
    let half_width = (95.0 + 0.007 * east) * Xy(1.0, middle(east + 0.5) - middle(east - 0.5)).length();
    [-half_width, half_width].map(|offset| Xy(east, middle(east) + offset))
}

pub fn is_water(point: Xy) -> bool {
    let [south, north] = quays(point.0);
    (south.1..north.1).contains(&point.1)
}

/// Whether a point is clear of both quays, where only a bridge can be.
pub fn is_midstream(point: Xy) -> bool {
    [-60.0, 60.0].into_iter().all(|north| is_water(point + Xy(0.0, north)))
}

fn is_park(point: Xy) -> bool {
    PARKS.iter().any(|park| park.contains(point))
}

/// `None` in the river, in a park and in the country.
pub fn district(point: Xy) -> Option<District> {
    let (radius, angle) = (point.length(), point.angle());
    let within = (0..RINGS.len()).find(|&index| radius < ring(index, angle).length())?;
    if is_water(point) || is_park(point) {
        return None;
    }
    let Some(band) = within.checked_sub(1) else { return Some(District::OldTown) };
    let sector = (0..AVENUES.len()).rev().find(|avenue| avenue_angle(*avenue, radius) <= angle.rem_euclid(TAU));
    Some(District::Quarter { band, sector: sector.unwrap_or(AVENUES.len() - 1) })
}

/// A disc that covers a quarter: its centre and radius.
pub fn disc_around(band: usize, sector: usize) -> (Xy, f64) {
    let (first, last) = (AVENUES[sector].1, AVENUES.get(sector + 1).map_or(AVENUES[0].1 + TAU, |next| next.1));
    let corners = [ring(band, first), ring(band, last), ring(band + 1, first), ring(band + 1, last)];
    let middle = (first + last) / 2.0;
    let centre = ring(band, middle).towards(ring(band + 1, middle), 0.5);
    (centre, 1.25 * corners.into_iter().map(|corner| (corner - centre).length()).fold(0.0, f64::max))
}
