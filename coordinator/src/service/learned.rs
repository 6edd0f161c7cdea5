//! Learned times: uploading history, reading the score, and forgetting.

use std::sync::Arc;

use nearway_map::learning::{Evidence, LearnedTimes};
use nearway_protocol::{
    AddHistory, Address, Code, Error, ForgetLearned, LearnedSummary, ReadFactors, ReadLearned, Result,
};

use super::bulk::BulkReport;
use super::history::History;
use super::state::Service;
use crate::tasks;

/// About 4 MiB.
const ROADS_PER_PART: usize = 50_000;

impl Service {
    pub async fn learned(&self) -> Result<LearnedSummary> {
        Ok(self.bus.call(Address::Learned, ReadLearned).await?)
    }

    pub async fn forget_learned(&self) -> Result<()> {
        Ok(self.bus.call(Address::Learned, ForgetLearned).await?)
    }

    /// The times in force. A version may be published between two of the reads.
    pub async fn learned_times(&self) -> Result<LearnedTimes> {
        let mut times = LearnedTimes::default();
        loop {
            let (hours, roads) = self.bus.call(Address::Learned, ReadFactors { first_side: times.roads.len() }).await?;
            if roads.is_empty() {
                return Ok(times);
            }
            times.hours = *hours;
            times.roads.extend(roads);
        }
    }

    /// Returns `false`, and changes nothing, if evidence with that digest has been added before.
    pub async fn add_evidence(&self, evidence: Evidence, digest: [u64; 2]) -> Result<bool> {
        let mut parts = evidence.into_parts(ROADS_PER_PART).zip(0..).peekable();
        while let Some((evidence, part)) = parts.next() {
            let has_more = parts.peek().is_some();
            if !self.bus.call(Address::Learned, AddHistory { digest, part, has_more, evidence }).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Learns from the rows that `read` adds, which runs on its own thread. If that fails, nothing is learned.
    pub async fn upload_history<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut History) -> Result<T> + Send + 'static,
    ) -> Result<(BulkReport, T)> {
        self.check_coordinates()?;
        let permit = Arc::clone(&self.admission.history_uploads).try_acquire_owned();
        let permit = permit.map_err(|_| Code::Overloaded.because("too many uploads of traces are under way"))?;
        // The body cannot be read twice, so the upload itself goes on through a swap of maps.
        let (networks, latest) = (self.networks()?, async || self.successor());
        let begin = async |it: &Arc<Self>| {
            let (times, hops) = (it.learned_times().await?, it.learned().await?.hops);
            Ok::<_, Error>((Arc::clone(&it.map), History::new(Arc::clone(&it.map), times, hops)))
        };
        let (map, mut history) = networks.run(&latest, begin).await?;
        let work = move || {
            let outcome = read(&mut history)?;
            let (report, evidence, digest) = history.finish();
            Ok((permit, outcome, report, evidence, digest))
        };
        let (_permit, outcome, mut report, evidence, digest) = tasks::decode(work).await?;
        let add = async |it: &Arc<Self>| {
            let evidence = evidence.clone();
            it.add_evidence(if Arc::ptr_eq(&map, &it.map) { evidence } else { evidence.moved(&map, &it.map) }, digest)
                .await
        };
        if evidence.hops > 0 && !networks.run(&latest, add).await? {
            report.stale += std::mem::take(&mut report.accepted);
        }
        self.metrics.trace_rows.count(&report);
        Ok((report, outcome))
    }
}
