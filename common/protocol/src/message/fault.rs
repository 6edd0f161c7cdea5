//! Why a call gave no reply. Most faults tell the caller how to go on, and reach a user only when it gives up.

use nearway_map::{Epoch, LocateError};
use serde::{Deserialize, Serialize};

use crate::catalog::{Catalog, Collection, CollectionRef};
use crate::error::{Code, Error};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fault {
    /// For the user.
    Error(Error),
    /// The caller's view is too old. It should read the catalog again and start over.
    StaleCatalog,
    /// A shard has changed too much since the search began. That search alone should start over.
    SearchTooOld,
    /// Nothing was done, for the reason given, which should pass in a moment. The call is safe to make again.
    NotYet(String),
    /// State was passed on out of turn, and was refused. The owner should send all of it again.
    OutOfSequence,
    /// As `OutOfSequence`, for state that was meant for another run of the actor. This is the present one.
    WrongEpoch(Epoch),
    /// The query was snapped to a road that is closed. It should look for another.
    RoadClosed,
}

impl Fault {
    pub fn is_superseded(&self) -> bool {
        matches!(self, Self::Error(error) if error.is_superseded())
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<LocateError> for Fault {
    fn from(error: LocateError) -> Self {
        Self::Error(error.into())
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Error(error) => error,
            Fault::NotYet(reason) => Code::ShardUnavailable.because(reason),
            Fault::OutOfSequence | Fault::WrongEpoch(_) => {
                Code::ShardUnavailable.because("an actor has missed a change, and is catching up")
            }
            Fault::RoadClosed => Code::OffRoad.because("the road is closed"),
            Fault::SearchTooOld => {
                Code::Overloaded.because("objects kept crossing borders faster than the search; try again")
            }
            Fault::StaleCatalog => {
                Code::Overloaded.because("the collection kept changing during the request; try again")
            }
        }
    }
}

impl Catalog {
    /// The collection of a request, unless the sender knows other settings than this copy has.
    pub fn check(&self, reference: CollectionRef) -> Result<&Collection, Fault> {
        if reference.revision > self.revision {
            return Err(Fault::NotYet("the collection's new settings have not spread yet".into()));
        }
        self.get(reference.id).filter(|collection| collection.revision == reference.revision).ok_or(Fault::StaleCatalog)
    }
}
