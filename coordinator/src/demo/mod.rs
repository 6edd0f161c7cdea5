//! What the demo and the load generator need in the place of real data: a city, and vehicles and jams that move.

mod city;
mod jam;
mod roam;
#[cfg(test)]
mod tests;

pub use self::city::city;
pub use self::jam::Jam;
pub use self::roam::Roamer;
