//! Carries calls to actors, wherever they run.

mod local;

use futures_util::future::BoxFuture;

pub use self::local::{Envelope, LocalBus, Replier};
use crate::message::{Address, Answer, Call, Fault, Request};

pub trait Bus: Send + Sync {
    /// Sends at once, so calls made before any is awaited run side by side.
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer>;
}

impl dyn Bus {
    pub fn call<C: Call>(&self, to: Address, call: C) -> impl Future<Output = Result<C::Reply, Fault>> + use<C> {
        let answer = self.send(to, call.into());
        async move { C::unwrap(answer.await?) }
    }
}
