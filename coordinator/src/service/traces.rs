//! Matches a whole trace to the roads, on a thread of its own.

use std::sync::Arc;

use nearway_map::Map;
use nearway_map::matching::{Fix, MAX_NODES, MatchedTrace, Matcher};
use nearway_protocol::{Code, Error, Result};

use super::state::Service;
use super::validate::{self, MAX_TRACE_FIXES};
use crate::tasks;

impl Service {
    pub(super) fn check_coordinates(&self) -> Result<()> {
        self.map
            .bounds()
            .map(drop)
            .ok_or_else(|| Error::invalid("this map has no coordinates, so no point can be put on its roads"))
    }

    /// `read` gives the fixes, and `view` makes the reply of them. Both run on that thread too.
    pub async fn match_trace<View: Send + 'static>(
        &self,
        read: impl FnOnce(&Map) -> Result<Vec<Fix>> + Send + 'static,
        view: impl FnOnce(&Map, &[Fix], MatchedTrace) -> Result<View> + Send + 'static,
    ) -> Result<View> {
        self.check_coordinates()?;
        let (map, slot) = (Arc::clone(&self.map), self.admission.matches.enter(1).await?);
        let counters = [&self.metrics.matched_fixes, &self.metrics.wild_fixes].map(Clone::clone);
        // It is dropped with this future, which ends the work.
        let caller = Arc::new(());
        let waiting = Arc::downgrade(&caller);
        let work = move || {
            let (_slot, fixes) = (slot, read(&map)?);
            check(&fixes)?;
            let matched = Matcher::for_traces().match_trace(&map, &fixes, || waiting.strong_count() > 0);
            let matched = matched.ok_or_else(|| {
                Code::TooLarge
                    .because(format!("the drive may pass at most {MAX_NODES} nodes; split it, or sort its fixes"))
            })?;
            let placed = matched.places.iter().flatten().count();
            counters.iter().zip([placed, fixes.len() - placed]).for_each(|(it, count)| it.inc_by(count as u64));
            view(&map, &fixes, matched)
        };
        tasks::decode(work).await
    }
}

fn check(fixes: &[Fix]) -> Result<()> {
    validate::count("fixes", fixes.len(), MAX_TRACE_FIXES).map_err(|_| {
        Error::invalid(format!("`fixes` must have from 1 to {MAX_TRACE_FIXES} entries, not {}", fixes.len()))
    })?;
    let mut latest = None;
    for (index, time) in fixes.iter().enumerate().filter_map(|(index, fix)| Some((index, fix.time?))) {
        if latest.replace(time) > Some(time) {
            return Err(Error::invalid(format!(
                "`fixes[{index}]`: its `time` is before that of an earlier fix; sort them"
            )));
        }
    }
    Ok(())
}
