//! Turns an inbox into the events of one stream: first the current result of each monitor, then its changes, each once
//! and with an increasing `seq`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use nearway_map::{Name, ShardId};
use nearway_protocol::{Address, Code, Error, LocateMonitors, MonitorResult, ReadMonitors, Result};
use nearway_runtime::schedule::TimeSlice;
use rustc_hash::FxHashMap;
use tokio::time::{Instant, sleep_until};

use super::hub::Hub;
use super::inbox::{Inbox, Update};

const MONITORS_PER_READ: usize = 256;
/// The reads of as many streams as may be open fit into one mailbox.
const MAX_READS_IN_FLIGHT: usize = 3;
const MAX_EVENTS_PER_CHUNK: usize = 32;
const RETRY_DELAY: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub enum Event {
    /// `seq` may exceed the result's own, because it also counts the errors that only this stream has shown.
    Result {
        monitor_result: Arc<MonitorResult>,
        seq: u64,
        /// Whether this repeats an event after its routes could not be found.
        is_retry: bool,
    },
    End(Name),
}

/// What a stream has last sent of one monitor.
#[derive(Clone, Copy, Default)]
struct Sent {
    /// The incarnation and `seq` of the last result; `None` before the first.
    version: Option<(u64, u64)>,
    shown_seq: u64,
    is_unavailable: bool,
}

pub struct Reader {
    inbox: Arc<Inbox>,
    sent: FxHashMap<Name, Sent>,
    awaiting_retry: FxHashMap<Name, Arc<MonitorResult>>,
    /// When each of `awaiting_retry` is due.
    retries: VecDeque<(Instant, Name)>,
}

fn error_result(id: &Name, error: Error) -> Arc<MonitorResult> {
    let (id, (incarnation, seq, route_origin, explanation, trip_route)) = (id.clone(), Default::default());
    Arc::new(MonitorResult { id, incarnation, seq, results: Err(error), route_origin, explanation, trip_route })
}

/// Posts the current results of monitors. A shard may reply with only the first few, and is then asked for the rest.
async fn read_current(hub: &Hub, inbox: &Inbox, shard: ShardId, mut ids: &[Name]) {
    while !ids.is_empty() {
        let read = ReadMonitors { collection: hub.collection, ids: ids.to_vec() };
        match hub.bus.call(Address::Shard(shard), read).await {
            Ok(results) => {
                TimeSlice::next().await;
                let last = results.last().and_then(|last| ids.iter().position(|id| *id == last.id));
                ids = last.map_or(&[], |last| &ids[last + 1..]);
                results.into_iter().for_each(|result| inbox.post(&result.id.clone(), Update::Current(result.into())));
            }
            Err(fault) if fault.is_superseded() => return,
            Err(fault) => {
                let error = Code::ShardUnavailable.because(Error::from(fault));
                ids.iter().for_each(|id| inbox.post(id, Update::Unavailable(error.clone())));
                return hub.replay(shard);
            }
        }
    }
}

impl Reader {
    pub async fn open(hub: &Hub, inbox: Arc<Inbox>, ids: Option<Vec<Name>>) -> Result<Self> {
        let (collection, mut by_shard) = (hub.collection, FxHashMap::<ShardId, Vec<Name>>::default());
        let found = hub.bus.call(Address::Monitors, LocateMonitors { collection, ids: ids.clone() }).await?;
        found.into_iter().for_each(|(id, shard)| by_shard.entry(shard).or_default().push(id));
        let read = async |(&shard, ids): (&ShardId, &[Name])| read_current(hub, &inbox, shard, ids).await;
        let reads = by_shard.iter().flat_map(|(shard, ids)| ids.chunks(MONITORS_PER_READ).map(move |ids| (shard, ids)));
        stream::iter(reads).for_each_concurrent(MAX_READS_IN_FLIGHT, &read).await;
        // A monitor that was asked for and does not exist is reported as ended.
        let sent: FxHashMap<Name, Sent> = ids.into_iter().flatten().map(|id| (id, Sent::default())).collect();
        hub.track(by_shard.values().flatten().chain(sent.keys()));
        Ok(Self { inbox, sent, awaiting_retry: FxHashMap::default(), retries: VecDeque::new() })
    }

    /// Goes on from what a reader on an earlier map has sent.
    pub fn succeed(&mut self, hub: &Hub, earlier: Self) {
        self.sent = earlier.sent;
        hub.track(self.sent.keys());
    }

    /// `None` when the stream has ended. Cancelling this loses no event.
    pub async fn next(&mut self) -> Option<Vec<Event>> {
        let mut events = Vec::new();
        while events.is_empty() {
            let retry_at = self.retries.front().map(|&(at, _)| at);
            tokio::select! {
                biased;
                update = self.inbox.take(MAX_EVENTS_PER_CHUNK) => {
                    let update = Some(update).filter(|update| !update.is_empty())?;
                    update.into_iter().for_each(|(id, update)| self.apply(id, update, &mut events));
                }
                () = sleep_until(retry_at.unwrap_or_else(Instant::now)), if retry_at.is_some() => {}
            }
            let due =
                self.retries.iter().take(MAX_EVENTS_PER_CHUNK).take_while(|&&(at, _)| at <= Instant::now()).count();
            for (id, monitor_result) in
                self.retries.drain(..due).filter_map(|(_, id)| self.awaiting_retry.remove_entry(&id))
            {
                let sent = self.sent.entry(id).or_default();
                sent.shown_seq += 1;
                events.push(Event::Result { monitor_result, seq: sent.shown_seq, is_retry: true });
            }
        }
        Some(events)
    }

    /// Repeats a result that had to be shown as an error, shortly, unless its monitor changes first.
    pub fn retry(&mut self, monitor_result: &Arc<MonitorResult>) {
        self.retries.push_back((Instant::now() + RETRY_DELAY, monitor_result.id.clone()));
        self.awaiting_retry.insert(monitor_result.id.clone(), Arc::clone(monitor_result));
    }

    fn apply(&mut self, id: Name, update: Update, events: &mut Vec<Event>) {
        let mut sent = self.sent.get(&id).copied().unwrap_or_default();
        let monitor_result = match update {
            Update::End => {
                self.awaiting_retry.remove(&id);
                return events.extend(self.sent.remove(&id).map(|_| Event::End(id)));
            }
            Update::Unavailable(_) if sent.is_unavailable => return,
            Update::Unavailable(error) => {
                sent.is_unavailable = true;
                error_result(&id, error)
            }
            Update::Event(monitor_result) | Update::Current(monitor_result) => {
                let version = Some((monitor_result.incarnation, monitor_result.seq));
                if version <= sent.version && !sent.is_unavailable {
                    return;
                }
                if sent.version.is_some_and(|(incarnation, _)| incarnation != monitor_result.incarnation) {
                    events.push(Event::End(id.clone()));
                    sent = Sent::default();
                }
                (sent.version, sent.is_unavailable) = (version, false);
                monitor_result
            }
        };
        sent.shown_seq = monitor_result.seq.max(sent.shown_seq + 1);
        events.push(Event::Result { monitor_result, seq: sent.shown_seq, is_retry: false });
        self.awaiting_retry.remove(&id);
        self.sent.insert(id, sent);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn monitor_result(seq: u64) -> Arc<MonitorResult> {
        let blank = Arc::unwrap_or_clone(error_result(&"m".into(), Error::no_route()));
        Arc::new(MonitorResult { incarnation: 1, seq, results: Ok(Arc::default()), ..blank })
    }

    async fn next(reader: &mut Reader) -> (u64, u64, bool) {
        match &reader.next().await.unwrap()[..] {
            [Event::Result { monitor_result, seq, is_retry }] => (monitor_result.seq, *seq, *is_retry),
            events => panic!("{events:?}"),
        }
    }

    #[tokio::test]
    async fn an_answer_that_could_not_be_shown_comes_again_unless_a_newer_one_does() {
        let (inbox, sent, awaiting_retry, retries) = <(Arc<Inbox>, _, _, _)>::default();
        let mut reader = Reader { inbox: Arc::clone(&inbox), sent, awaiting_retry, retries };
        inbox.post(&"m".into(), Update::Event(monitor_result(1)));
        assert_eq!(next(&mut reader).await, (1, 1, false));
        reader.retry(&monitor_result(1));
        assert_eq!(next(&mut reader).await, (1, 2, true));
        reader.retry(&monitor_result(1));
        inbox.post(&"m".into(), Update::Event(monitor_result(2)));
        assert_eq!(next(&mut reader).await, (2, 3, false));
        assert!(reader.awaiting_retry.is_empty());
    }
}
