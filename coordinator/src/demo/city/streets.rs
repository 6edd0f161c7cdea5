//! Draws every street of the city as a line, the main roads first. Where lines cross is found later.

use std::f64::consts::{FRAC_PI_2, TAU};

use rand::{Rng, RngExt};

use super::land::{self, AVENUES, BANDS, District, PARKS};
use super::plane::{Xy, clip};

/// The distance between the points of a curve.
const STEP_METRES: f64 = 45.0;
const COUNTRY_METRES: f64 = 4900.0;
/// The one avenue that crosses the river. The other bridges are those of the rings.
const BRIDGED_AVENUE: usize = 6;

/// From the greatest to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    RingRoad,
    Avenue,
    Boulevard,
    Collector,
    Residential,
    Alley,
}

pub struct Street {
    pub name: String,
    pub class: Class,
    /// In the order of `line`.
    pub is_one_way: bool,
    pub line: Vec<Xy>,
}

/// The streets of one district.
struct Grid {
    district: District,
    centre: Xy,
    radius: f64,
    angle: f64,
    /// Metres between the streets that run along `angle`, and between those that run across.
    spacing: [f64; 2],
    /// How far streets stray from a straight line, and over how many metres they turn by a radian of that wave.
    sway: f64,
    sway_length: f64,
    is_one_way: bool,
}

pub fn draw(rng: &mut impl Rng) -> Vec<Street> {
    let mut streets = main_roads();
    let quarters = (0..BANDS).flat_map(|band| (0..AVENUES.len()).map(move |sector| (band, sector)));
    let grids: Vec<Grid> = quarters.map(|(band, sector)| Grid::quarter(band, sector, rng)).collect();
    for grid in grids.iter().chain([&Grid::OLD_TOWN]) {
        grid.draw(&mut streets, rng);
    }
    streets.sort_by_key(|street| street.class);
    streets
}

/// Values from `from` to `to`, close enough to draw a curve that is `metres` long.
fn steps(from: f64, to: f64, metres: f64) -> impl Iterator<Item = f64> {
    let count = (metres / STEP_METRES).ceil() as u32;
    (0..=count).map(move |step| from + (to - from) * f64::from(step) / f64::from(count))
}

fn main_roads() -> Vec<Street> {
    let mut streets = Vec::new();
    let mut add = |name: &str, class, lines: Vec<Vec<Xy>>| {
        streets.extend(lines.into_iter().map(|line| Street { name: name.into(), class, is_one_way: false, line }));
    };
    let rings = [
        ("Rampart Boulevard", Class::Boulevard),
        ("Garden Boulevard", Class::Boulevard),
        ("Ring Road", Class::RingRoad),
    ];
    for (ring, (name, class)) in rings.into_iter().enumerate() {
        let angles = steps(1.0, 1.0 + TAU, TAU * land::ring(ring, 0.0).length());
        add(name, class, vec![angles.map(|angle| land::ring(ring, angle)).collect()]);
    }
    for (avenue, (name, _)) in AVENUES.into_iter().enumerate() {
        let line =
            steps(0.0, COUNTRY_METRES, COUNTRY_METRES).map(|out| Xy::polar(out, land::avenue_angle(avenue, out)));
        let is_open = |point: Xy| {
            (avenue == BRIDGED_AVENUE || !land::is_water(point))
                && point.length() > land::ring(0, point.angle()).length()
        };
        add(name, Class::Avenue, clip(line, is_open));
    }
    for (bank, name) in ["South Quay", "North Quay"].into_iter().enumerate() {
        let line = steps(-COUNTRY_METRES, COUNTRY_METRES, 3.0 * COUNTRY_METRES).map(|east| land::quays(east)[bank]);
        add(name, Class::Boulevard, vec![line.collect()]);
    }
    for park in &PARKS {
        add(park.road, Class::Collector, vec![steps(0.0, TAU, 2200.0).map(|angle| park.edge(angle)).collect()]);
    }
    streets
}

impl Grid {
    const OLD_TOWN: Self = Self {
        district: District::OldTown,
        centre: Xy(0.0, 0.0),
        radius: 1050.0,
        angle: 0.4,
        spacing: [62.0, 70.0],
        sway: 42.0,
        sway_length: 125.0,
        is_one_way: true,
    };

    /// Blocks grow with the distance from the centre, and the streets of the suburbs wind.
    fn quarter(band: usize, sector: usize, rng: &mut impl Rng) -> Self {
        let (centre, radius) = land::disc_around(band, sector);
        let block = [72.0, 80.0, 100.0][band] * rng.random_range(0.9..1.15);
        let winds = rng.random_bool([0.0, 0.35, 0.9][band]);
        Self {
            district: District::Quarter { band, sector },
            centre,
            radius,
            angle: AVENUES[sector + rng.random_range(0..2).min(AVENUES.len() - 1 - sector)].1
                + FRAC_PI_2 * f64::from(rng.random_range(0..2))
                + if rng.random_bool(0.35) { rng.random_range(0.3..0.8) } else { 0.0 },
            spacing: [block, block * rng.random_range(1.1..1.9)],
            sway: if winds { rng.random_range(30.0..65.0) } else { 0.0 },
            sway_length: rng.random_range(190.0..300.0),
            is_one_way: band == 0 && sector.is_multiple_of(4),
        }
    }

    fn draw(&self, streets: &mut Vec<Street>, rng: &mut impl Rng) {
        for (spacing, angle) in self.spacing.into_iter().zip([self.angle, self.angle + FRAC_PI_2]) {
            let reach = (self.radius / spacing) as i32;
            for number in -reach..=reach {
                let across = (f64::from(number) + rng.random_range(-0.13..0.13)) * spacing;
                let middle = self.centre + Xy::polar(across, angle + FRAC_PI_2);
                let half = Xy::polar(if number % 2 == 0 { self.radius } else { -self.radius }, angle);
                let line = steps(-1.0, 1.0, 2.0 * self.radius).map(|along| self.swayed(middle + half * along));
                let class = match self.district {
                    District::OldTown => Class::Alley,
                    District::Quarter { .. } if number % 6 == 0 => Class::Collector,
                    District::Quarter { .. } => Class::Residential,
                };
                let is_one_way = self.is_one_way && class != Class::Collector;
                for mut line in clip(line, |point| land::district(point) == Some(self.district)) {
                    if self.sway == 0.0 {
                        line = vec![line[0], line[line.len() - 1]];
                    }
                    streets.push(Street { name: name(streets.len(), class), class, is_one_way, line });
                }
            }
        }
    }

    /// All streets of a grid are bent by the same field, so neighbours never run into each other.
    fn swayed(&self, point: Xy) -> Xy {
        let Xy(x, y) = point * (1.0 / self.sway_length);
        point + Xy(y.sin() + 0.45 * (1.3 * x + 1.7 * y).sin(), x.cos() + 0.45 * (1.9 * x - 1.1 * y).sin()) * self.sway
    }
}

/// The counts of the three lists have no common factor, so names differ for as long as possible.
fn name(number: usize, class: Class) -> String {
    const STEMS: [&str; 29] = [
        "Alder", "Apple", "Ash", "Barley", "Beech", "Birch", "Bramble", "Cedar", "Cherry", "Clover", "Copper", "Elm",
        "Fern", "Flint", "Hazel", "Heron", "Holly", "Ivy", "Lark", "Linden", "Maple", "Mill", "Oak", "Otter", "Pine",
        "Plum", "Slate", "Willow", "Wren",
    ];
    const ENDINGS: [&str; 16] = [
        "bank", "brook", "croft", "dale", "field", "gate", "grove", "haven", "hill", "hurst", "mead", "moor", "ridge",
        "side", "view", "wood",
    ];
    let kinds = match class {
        Class::Alley => ["Alley", "Lane", "Row"],
        _ => ["Street", "Road", "Way"],
    };
    format!(
        "{}{} {}",
        STEMS[number * 12 % STEMS.len()],
        ENDINGS[number * 7 % ENDINGS.len()],
        kinds[number % kinds.len()]
    )
}
