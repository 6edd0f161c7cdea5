//! The two encodings of OpenStreetMap files. Each reader fills an extract, and refuses a file that is cut off.

pub mod pbf;
pub mod xml;
