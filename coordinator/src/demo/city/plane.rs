//! The sheet that the city is drawn on: metres east and north of its centre.

use std::ops::{Add, Mul, Sub};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Xy(pub f64, pub f64);

impl Xy {
    /// `angle` is in radians, anticlockwise from east.
    pub fn polar(radius: f64, angle: f64) -> Self {
        Self(radius * angle.cos(), radius * angle.sin())
    }

    pub fn length(self) -> f64 {
        (self.0 * self.0 + self.1 * self.1).sqrt()
    }

    pub fn angle(self) -> f64 {
        self.1.atan2(self.0)
    }

    pub fn cross(self, other: Self) -> f64 {
        self.0 * other.1 - self.1 * other.0
    }

    pub fn towards(self, other: Self, share: f64) -> Self {
        self + (other - self) * share
    }
}

impl Add for Xy {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl Sub for Xy {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl Mul<f64> for Xy {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }
}

/// The parts of a line that lie `inside`. Each runs a little past the edge, so that it crosses the road there.
pub fn clip(line: impl Iterator<Item = Xy>, inside: impl Fn(Xy) -> bool) -> Vec<Vec<Xy>> {
    const OVERSHOOT_METRES: f64 = 8.0;
    let past_edge = |from: Xy, to: Xy| {
        let (edge, _) = (0..6).fold((from, to), |(within, beyond), _| {
            let middle = within.towards(beyond, 0.5);
            if inside(middle) { (middle, beyond) } else { (within, middle) }
        });
        edge + (to - from) * (OVERSHOOT_METRES / (to - from).length())
    };
    let points: Vec<(Xy, bool)> = line.map(|point| (point, inside(point))).collect();
    let mut parts = vec![Vec::new()];
    for (index, &(point, _)) in points.iter().enumerate().filter(|(_, (_, is_inside))| *is_inside) {
        let edge = |neighbour: usize| points.get(neighbour).filter(|it| !it.1).map(|it| past_edge(point, it.0));
        let (entry, exit, last) = (edge(index.wrapping_sub(1)), edge(index + 1), parts.len() - 1);
        parts[last].extend(entry.into_iter().chain([point]).chain(exit));
        parts.extend(exit.map(|_| Vec::new()));
    }
    parts.retain(|part| part.len() > 1);
    parts
}
