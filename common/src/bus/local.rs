//! The bus within one process: typed messages in actix mailboxes, with nothing serialised.

use std::sync::{Arc, PoisonError, RwLock};

use actix::Recipient;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rustc_hash::FxHashMap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::Bus;
use crate::error::Code;
use crate::message::{Address, Answer, Fault, Request};

/// The requests that may wait for one actor. An actix mailbox has no real bound of its own.
const MOST_WAITING: usize = 4096;

pub struct Envelope {
    pub request: Request,
    pub replier: Replier,
}

impl actix::Message for Envelope {
    type Result = ();
}

/// The way back to a caller. It holds the request's place in the actor's queue until it is answered.
pub struct Replier {
    sender: oneshot::Sender<Answer>,
    _place: Option<OwnedSemaphorePermit>,
}

impl Replier {
    pub fn reply(self, answer: Answer) {
        // A caller that has hung up needs no answer.
        let _ = self.sender.send(answer);
    }
}

struct Mailbox {
    recipient: Recipient<Envelope>,
    places: Arc<Semaphore>,
}

#[derive(Default)]
pub struct LocalBus {
    mailboxes: RwLock<FxHashMap<Address, Mailbox>>,
}

impl LocalBus {
    pub fn attach(&self, address: Address, recipient: Recipient<Envelope>) {
        let mailbox = Mailbox { recipient, places: Arc::new(Semaphore::new(MOST_WAITING)) };
        self.mailboxes.write().unwrap_or_else(PoisonError::into_inner).insert(address, mailbox);
    }

    fn post(&self, to: Address, request: Request) -> Result<oneshot::Receiver<Answer>, Fault> {
        let mailboxes = self.mailboxes.read().unwrap_or_else(PoisonError::into_inner);
        let mailbox = mailboxes.get(&to).ok_or_else(|| to.unavailable("has not started"))?;
        let place = (!request.is_replication()).then(|| Arc::clone(&mailbox.places).try_acquire_owned()).transpose();
        let place = place.map_err(|_| Code::Overloaded.because(format!("{to} has {MOST_WAITING} requests waiting")))?;
        let (sender, receiver) = oneshot::channel();
        mailbox.recipient.do_send(Envelope { request, replier: Replier { sender, _place: place } });
        Ok(receiver)
    }
}

impl Bus for LocalBus {
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer> {
        let posted = self.post(to, request);
        async move { posted?.await.unwrap_or_else(|_| Err(to.unavailable("has stopped"))) }.boxed()
    }
}

#[cfg(test)]
mod tests {
    use actix::{Actor, Context, Handler};

    use super::*;
    use crate::error::Error;
    use crate::message::{Brief, Census, Inspect, Response};

    /// Keeps every request waiting until a `Brief` comes.
    struct Hoarder(Vec<Replier>);

    impl Actor for Hoarder {
        type Context = Context<Self>;
    }

    impl Handler<Envelope> for Hoarder {
        type Result = ();

        fn handle(&mut self, Envelope { request, replier }: Envelope, _: &mut Context<Self>) {
            self.0.push(replier);
            if request.is_replication() {
                self.0.drain(..).for_each(|replier| replier.reply(Ok(Response::Brief(()))));
            }
        }
    }

    #[test]
    fn a_full_queue_sheds_requests_but_not_replication_and_then_recovers() {
        actix::System::new().block_on(async {
            let (bus, to) = (LocalBus::default(), Address::Registry);
            let refusal = async |request: Request| Error::from(bus.send(to, request).await.unwrap_err()).code;
            let release = || bus.send(to, Brief { catalog: Arc::default(), complete: true, holds: Vec::new() }.into());
            assert_eq!(refusal(Inspect.into()).await, Code::ShardUnavailable);
            bus.attach(to, Hoarder(Vec::new()).start().recipient());
            for _ in 0..2 {
                let waiting: Vec<_> = (0..MOST_WAITING).map(|_| bus.send(to, Census.into())).collect();
                assert_eq!(refusal(Census.into()).await, Code::Overloaded);
                assert!(release().await.is_ok());
                assert!(futures_util::future::try_join_all(waiting).await.is_ok());
            }
        });
    }
}
