//! How far the predictions for the latest stretches of driving were from what the vehicles took.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

const MAX_SAMPLES: usize = 2000;

/// For each stretch, the learned time and the map's, in thousandths of the time taken.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Score(VecDeque<[u16; 2]>);

/// The medians of predicted / taken − 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accuracy {
    /// Of its absolute value.
    pub median: f64,
    pub bias: f64,
}

impl Score {
    pub(super) fn add(&mut self, predicted: [f32; 2], taken: f32) {
        self.push(predicted.map(|seconds| (1000.0 * seconds / taken).round() as u16));
    }

    fn push(&mut self, sample: [u16; 2]) {
        self.0.drain(..(self.0.len() + 1).saturating_sub(MAX_SAMPLES));
        self.0.push_back(sample);
    }

    pub fn absorb(&mut self, later: &Self) {
        later.0.iter().for_each(|&sample| self.push(sample));
    }

    /// That of the learned times, and that of the map's. `None` before the first stretch.
    pub fn accuracy(&self) -> Option<[Accuracy; 2]> {
        let median = |which: usize, measure: fn(i32) -> i32| {
            let mut errors: Vec<i32> = self.0.iter().map(|sample| measure(i32::from(sample[which]) - 1000)).collect();
            f64::from(*errors.select_nth_unstable(self.0.len() / 2).1) / 1000.0
        };
        let of = |which| Accuracy { median: median(which, i32::abs), bias: median(which, |error| error) };
        (!self.0.is_empty()).then(|| [0, 1].map(of))
    }
}
