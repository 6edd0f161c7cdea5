//! Learns travel times from a fleet's fixes.
//!
//! Matched fixes become [`Hop`]s. A [`Learner`] shares each hop's time among its roads and adds that to the
//! [`Evidence`], which is only sums. [`LearnedTimes`] are a function of those sums, and are what searches go by.

mod evidence;
mod fit;
mod hop;
mod learner;
mod parking;
mod score;
mod times;

pub use self::evidence::{Evidence, Recent, RoadEvidence, Sum};
pub use self::hop::{Hop, MAX_SILENCE, Trace};
pub use self::learner::Learner;
pub use self::score::{Accuracy, Score};
pub use self::times::{Factor, HOURS, HourFactors, LearnedTimes, PERIODS, RoadFactors, period_of};
