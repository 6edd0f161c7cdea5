//! What the demo and the load generator need in the place of real data: a city, and vehicles that drive round a map.

mod city;
mod roam;
#[cfg(test)]
mod tests;

pub use self::city::city;
pub use self::roam::Roamer;
