//! A value that writes replace, in no order but that of their arrival.

use anyhow::{Result, ensure};

use super::Call;

#[derive(Clone, Default)]
pub struct Setting {
    pub writes: Vec<(Call, f64)>,
}

impl Setting {
    pub fn check(&self, shown: f64, during: Call) -> Result<()> {
        let is_replaced =
            |write: Call| self.writes.iter().any(|&(later, _)| write.precedes(later) && later.precedes(during));
        let is_possible = self.writes.iter().any(|&(write, value)| value == shown && !is_replaced(write));
        ensure!(is_possible, "a setting is shown as {shown}, which an answered write has replaced");
        Ok(())
    }
}
