//! A value that writes replace, in no order but that of their arrival.

use anyhow::{Result, ensure};

use super::time::{Call, Moment};

#[derive(Clone, Default)]
pub struct Setting<T> {
    pub writes: Vec<(Call, T)>,
    /// The numbers of those that were refused, and so can have had no effect.
    refused: Vec<usize>,
}

impl<T: Copy + Default + PartialEq + std::fmt::Display> Setting<T> {
    /// Whether the last write was answered, and no other can still replace it.
    pub fn is_settled(&self, now: Moment) -> bool {
        let is_answered = |(write, (call, _)): (usize, &(Call, T))| call.end <= now && !self.refused.contains(&write);
        self.writes.iter().enumerate().next_back().is_none_or(is_answered) && self.certain(Call::open(now)).is_some()
    }

    pub fn refuse(&mut self, write: usize) {
        self.refused.push(write);
    }

    fn made(&self) -> impl Iterator<Item = &(Call, T)> {
        self.writes.iter().enumerate().filter(|(number, _)| !self.refused.contains(number)).map(|(_, write)| write)
    }

    fn possible(&self, during: Call) -> impl Iterator<Item = T> {
        let is_replaced =
            move |write: Call| self.made().any(|&(later, _)| write.precedes(later) && later.precedes(during));
        let first = self.made().all(|(write, _)| !write.precedes(during)).then(T::default);
        self.made().filter(move |&&(write, _)| !is_replaced(write)).map(|&(_, value)| value).chain(first)
    }

    pub fn check(&self, shown: T, during: Call) -> Result<()> {
        ensure!(
            self.possible(during).any(|value| value == shown),
            "a setting is shown as {shown}, which an answered write has replaced"
        );
        Ok(())
    }

    /// `None` if it may have had several values.
    pub fn certain(&self, during: Call) -> Option<T> {
        self.possible(during).next().filter(|&first| self.possible(during).all(|value| value == first))
    }
}
