//! One stream: first the present answer of each monitor, then its changes, each once and with a `seq` that grows.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use nearway_common::error::{Code, Error, Result};
use nearway_common::message::{Address, Locate, Outlook, ReadMonitors};
use nearway_common::units::{Name, ShardId};
use rustc_hash::FxHashMap;

use super::hub::Hub;
use super::inbox::{Inbox, News};
use crate::service::SEARCHES_AT_ONCE;

const MONITORS_A_READ: usize = 64;
const EVENTS_AT_ONCE: usize = 32;

#[derive(Debug)]
pub enum Event {
    /// The `seq` to show may lie above the outlook's own, after errors that only this stream has counted.
    Result {
        outlook: Arc<Outlook>,
        seq: u64,
    },
    End(Name),
}

#[derive(Clone, Copy, Default)]
struct Sent {
    /// The birth and the `seq` of the last answer; `None` before the first.
    moment: Option<(u64, u64)>,
    shown_seq: u64,
    is_away: bool,
}

pub struct Reader {
    inbox: Arc<Inbox>,
    sent: FxHashMap<Name, Sent>,
}

impl Reader {
    pub(super) async fn begin(hub: Arc<Hub>, inbox: Arc<Inbox>, ids: Option<Vec<Name>>) -> Result<Self> {
        let (collection, mut by_shard) = (hub.collection, BTreeMap::<ShardId, Vec<Name>>::new());
        let found = hub.bus.call(Address::Live, Locate { collection, ids: ids.clone() }).await?;
        found.into_iter().for_each(|(id, shard)| by_shard.entry(shard).or_default().push(id));
        let read = async |(&shard, ids): (&ShardId, &[Name])| match hub
            .bus
            .call(Address::Shard(shard), ReadMonitors { collection, ids: ids.to_vec() })
            .await
        {
            Ok(outlooks) => {
                outlooks.into_iter().for_each(|outlook| inbox.post(&outlook.id.clone(), News::Present(outlook.into())))
            }
            Err(fault) => {
                let error = Code::ShardUnavailable.because(Error::from(fault));
                ids.iter().for_each(|id| inbox.post(id, News::Away(error.clone())));
                hub.replay(shard);
            }
        };
        let reads = by_shard.iter().flat_map(|(shard, ids)| ids.chunks(MONITORS_A_READ).map(move |ids| (shard, ids)));
        stream::iter(reads).for_each_concurrent(SEARCHES_AT_ONCE, &read).await;
        // A monitor that is named and is not there has ended, for all that its reader knows.
        let sent: FxHashMap<Name, Sent> = ids.into_iter().flatten().map(|id| (id, Sent::default())).collect();
        hub.look_after(by_shard.values().flatten().chain(sent.keys()));
        Ok(Self { inbox, sent })
    }

    /// `None` when the stream is over. No event is lost if this is given up.
    pub async fn next(&mut self) -> Option<Vec<Event>> {
        let mut events = Vec::new();
        while events.is_empty() {
            let news = Some(self.inbox.take(EVENTS_AT_ONCE).await).filter(|news| !news.is_empty())?;
            news.into_iter().for_each(|(id, news)| self.pass_on(id, news, &mut events));
        }
        Some(events)
    }

    fn pass_on(&mut self, id: Name, news: News, events: &mut Vec<Event>) {
        let mut sent = self.sent.get(&id).copied().unwrap_or_default();
        let outlook = match news {
            News::End => return events.extend(self.sent.remove(&id).map(|_| Event::End(id))),
            News::Away(_) if sent.is_away => return,
            News::Away(error) => {
                sent.is_away = true;
                Arc::new(Outlook {
                    id: id.clone(),
                    born: 0,
                    seq: 0,
                    results: Err(error),
                    trip: None,
                    explanation: None,
                })
            }
            News::Answer(outlook) | News::Present(outlook) => {
                let moment = Some((outlook.born, outlook.seq));
                if moment <= sent.moment && !sent.is_away {
                    return;
                }
                if sent.moment.is_some_and(|(born, _)| born != outlook.born) {
                    events.push(Event::End(id.clone()));
                    sent = Sent::default();
                }
                (sent.moment, sent.is_away) = (moment, false);
                outlook
            }
        };
        sent.shown_seq = outlook.seq.max(sent.shown_seq + 1);
        events.push(Event::Result { outlook, seq: sent.shown_seq });
        self.sent.insert(id, sent);
    }
}
