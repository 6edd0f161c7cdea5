//! The table of calls: each request, its reply, and how the bus must treat it.

use std::sync::Arc;

use nearway_map::learning::{HourFactors, RoadFactors};
use nearway_map::{DirectedSegment, Epoch, Millis, Name, NetworkSlot, ShardId};
use serde::{Deserialize, Serialize};

use super::*;
use crate::catalog::Catalog;
use crate::error::Code;

/// What comes back from any call.
pub type Answer = Result<Response, Fault>;

/// A request, with the type of its reply.
pub trait Call: Into<Request> {
    type Reply;

    /// Wraps the reply to this kind of call.
    fn reply(reply: Self::Reply) -> Response;

    fn unwrap(response: Response) -> Result<Self::Reply, Fault>;
}

#[derive(PartialEq)]
enum Kind {
    /// Safe to carry out twice.
    Idempotent,
    Write,
    Replication,
}

macro_rules! calls {
    ($($call:ident -> $reply:ty, $kind:ident;)*) => {
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum Request { $($call($call),)* }

        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum Response { $($call($reply),)* }

        impl Request {
            fn kind(&self) -> Kind {
                match self { $(Self::$call(_) => Kind::$kind,)* }
            }
        }

        $(
            impl From<$call> for Request {
                fn from(call: $call) -> Self {
                    Self::$call(call)
                }
            }

            impl Call for $call {
                type Reply = $reply;

                fn reply(reply: $reply) -> Response {
                    Response::$call(reply)
                }

                fn unwrap(response: Response) -> Result<$reply, Fault> {
                    match response {
                        Response::$call(reply) => Ok(reply),
                        _ => Err(Code::Internal.because("a call got the reply to another kind of call").into()),
                    }
                }
            }
        )*
    };
}

calls! {
    ReadCatalog -> Arc<Catalog>, Idempotent;
    ReadSlots -> Vec<NetworkSlot>, Idempotent;
    ConfigureCollection -> Arc<Catalog>, Write;
    DropCollection -> Arc<Catalog>, Write;
    ReserveClaims -> Vec<ClaimOutcome>, Write;
    ReadClaims -> Vec<Option<Claim>>, Idempotent;
    AmendClaim -> Claim, Write;
    ListClaims -> Vec<Claim>, Idempotent;
    IndexCurrentPositions -> Arc<Catalog>, Write;
    PutZones -> (), Write;

    ClaimUpdate -> ClaimUpdateAck, Replication;
    WriteObjects -> WriteResult, Write;
    ReadObject -> ObjectRecord, Idempotent;
    DeleteObject -> (), Write;
    ListObjects -> Vec<ObjectRecord>, Idempotent;
    CountObjects -> Vec<ObjectCount>, Idempotent;
    FreezeCollection -> usize, Write;
    FindMissingProps -> Vec<Name>, Idempotent;
    ListZones -> (Vec<(Name, Zone)>, bool), Idempotent;
    FindMissingZones -> Vec<Name>, Idempotent;
    ListQueue -> Vec<ObjectRecord>, Idempotent;
    ReadZoneEvents -> ZoneEvents, Idempotent;

    PutTraffic -> (), Write;
    ClearTraffic -> (), Write;
    CountLostRows -> usize, Idempotent;
    PutMonitor -> Option<ShardId>, Write;
    DeleteMonitor -> (), Write;
    PruneMonitors -> (), Idempotent;
    LocateMonitors -> Vec<(Name, ShardId)>, Idempotent;
    ClosureUpdate -> Epoch, Replication;

    BeginProfiles -> u64, Write;
    AddProfiles -> (), Write;
    EndProfiles -> (), Write;

    ReportHops -> (), Write;
    AddHistory -> bool, Write;
    ForgetLearned -> (), Write;
    ReadLearned -> LearnedSummary, Idempotent;
    ReadFactors -> (Box<HourFactors>, Vec<RoadFactors>), Idempotent;

    ObjectUpdate -> ObjectUpdateAck, Replication;
    ProfileUpdate -> Epoch, Replication;
    WeightUpdate -> Epoch, Replication;
    LearnedUpdate -> Epoch, Replication;
    MonitorUpdate -> Epoch, Replication;
    ReadClosures -> Vec<DirectedSegment>, Idempotent;
    ReadTimes -> Vec<Millis>, Idempotent;
    ReadRows -> Vec<(DirectedSegment, RowInterval)>, Idempotent;
    Search -> SearchResult, Idempotent;
    RouteSearch -> RouteSearchResult, Idempotent;
    UnpackRoute -> UnpackedRoute, Idempotent;
    TimeVehicles -> Vec<TimedDrive>, Idempotent;
    TimeDestinations -> TimedDestinations, Idempotent;
    TimeMatrix -> TimePart, Idempotent;
    LengthMatrix -> LengthPart, Idempotent;
    DetourSearch -> SearchResult, Idempotent;
    EntranceSearch -> EntranceResult, Idempotent;
    GetRevision -> CollectionRevision, Idempotent;
    ReadMonitors -> Vec<MonitorResult>, Idempotent;
    ReadEvents -> Events, Idempotent;
    SyncMonitors -> SyncMonitorsReply, Replication;

    Resync -> (), Replication;
    Ping -> (), Replication;
    CheckReady -> usize, Idempotent;
    ExportLog -> LogPart, Idempotent;
}

impl Request {
    /// Whether this passes an owner's state on. An actor has at most one such call of each kind in flight to another,
    /// so these calls need no admission and are never shed. A repeat is refused by its sequence number.
    pub fn is_replication(&self) -> bool {
        self.kind() == Kind::Replication
    }

    /// Whether it can only make its owner's state smaller, so that it is worth storing even when space is short.
    pub fn is_deletion(&self) -> bool {
        match self {
            Self::DropCollection(_) | Self::DeleteObject(_) | Self::DeleteMonitor(_) | Self::PruneMonitors(_) => true,
            // An empty set of profiles is how they are deleted.
            Self::ClearTraffic(_) | Self::BeginProfiles(_) | Self::EndProfiles(_) => true,
            Self::ForgetLearned(_) => true,
            Self::PutZones(put) => put.zones.iter().all(|(_, zone)| zone.is_none()),
            Self::PutTraffic(put) => put.rows.is_empty(),
            Self::AmendClaim(amend) => matches!(amend.amendment, Amendment::Release),
            _ => self.is_replication(),
        }
    }

    /// Whether it must not be carried out twice.
    pub fn is_write(&self) -> bool {
        self.kind() == Kind::Write && !matches!(self, Self::AmendClaim(AmendClaim { amendment: Amendment::None, .. }))
    }
}
