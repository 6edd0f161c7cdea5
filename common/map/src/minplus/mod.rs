//! Min-plus arithmetic on padded rows, which the shards' matrices and the overlay above them share.
//!
//! No weight in a row exceeds `NEVER`, so a sum cannot overflow, and a minimum with such a weight needs no clamp.

mod kernel;
mod pending;
mod table;
mod weight;

pub use self::kernel::{Block, Kernel, LANES, reset_row, times, times_mut};
pub use self::pending::PendingLabels;
pub use self::table::{Table, TableView};
pub use self::weight::{TimeAndLength, Weight};
