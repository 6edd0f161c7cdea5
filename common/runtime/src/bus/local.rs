//! The bus within one process: typed messages in actix mailboxes, with nothing serialised.

use std::future::ready;
use std::ops::ControlFlow;
use std::sync::{PoisonError, RwLock};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nearway_map::Name;
use nearway_protocol::{Address, Answer, Request};
use rustc_hash::FxHashMap;
use tokio::sync::oneshot;

use super::interface::Bus;
use super::mailbox::{Mailbox, ReplyTarget};

#[derive(Default)]
pub struct LocalBus {
    mailboxes: RwLock<FxHashMap<Address, Mailbox>>,
}

impl LocalBus {
    pub fn attach(&self, address: Address, mailbox: Mailbox) {
        self.mailboxes.write().unwrap_or_else(PoisonError::into_inner).insert(address, mailbox);
    }
}

impl Bus for LocalBus {
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer> {
        let mailboxes = self.mailboxes.read().unwrap_or_else(PoisonError::into_inner);
        let Some(mailbox) = mailboxes.get(&to) else { return ready(Err(to.unavailable("has not started"))).boxed() };
        let request = match mailbox.try_inline(request) {
            ControlFlow::Break(answer) => return ready(answer).boxed(),
            ControlFlow::Continue(request) => request,
        };
        let (sender, answer) = oneshot::channel();
        mailbox.enqueue(to, request, ReplyTarget::Local(sender));
        async move { answer.await.unwrap_or_else(|_| Err(to.unavailable("has stopped"))) }.boxed()
    }

    fn queue_depths(&self) -> Vec<(Address, usize)> {
        let mailboxes = self.mailboxes.read().unwrap_or_else(PoisonError::into_inner);
        mailboxes.iter().map(|(&address, mailbox)| (address, mailbox.queue_depth())).collect()
    }

    fn host(&self, _: Address) -> Option<Name> {
        Some(Name::new_static("local"))
    }
}
