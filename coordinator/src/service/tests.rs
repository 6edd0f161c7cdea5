//! The service checks, admits and counts requests by itself, whatever front calls it.

use std::sync::Arc;

use nearway_import::MapOptions;
use nearway_map::network::{Network, Node};
use nearway_map::{Location, Millis, Span};
use nearway_protocol::{Code, ObjectEdit, Result, WriteMode};
use nearway_runtime::store::NoStore;

use super::admission::MAX_SEARCHES;
use super::{ClaimTarget, NearestQuery};
use crate::embedded::Embedded;

async fn start() -> Embedded {
    let nodes = (0..2).map(|id| Node { id, point: Default::default() }).collect();
    let street = Network::from_arcs(nodes, false, [(0, 1, Millis(1000))]);
    let map = nearway_import::build(&street, &MapOptions::default()).unwrap();
    let embedded = Embedded::on_map(Arc::new(map), Arc::new(NoStore)).await.unwrap();
    embedded.networks.first().write_one("cabs", WriteMode::Put, ObjectEdit::at("a", Location::Node(0))).await.unwrap();
    embedded
}

fn assert_invalid(outcome: Result<impl std::fmt::Debug>, field: &str) {
    let error = outcome.unwrap_err();
    assert!(error.code == Code::InvalidRequest && error.detail.contains(field), "{error}");
}

#[test]
fn arguments_out_of_range_are_rejected_by_name() {
    actix::System::new().block_on(async {
        let (embedded, query) = (start().await, |k| NearestQuery::new(Location::Node(1), k));
        let service = &embedded.networks.first();
        for k in [0, 1001] {
            assert_invalid(service.nearest("cabs", &query(k)).await, "`k`");
            assert_invalid(service.put_monitor("cabs", &"m".into(), &query(k).into_monitor(), Span::ZERO).await, "`k`");
        }
        assert_invalid(service.nearest("", &query(1)).await, "`collection`");
        assert_invalid(service.write_one("cabs", WriteMode::Put, ObjectEdit::at("", Location::Node(0))).await, "`id`");
        assert_invalid(service.list("cabs", None, None, 0).await, "`limit`");
        assert_invalid(
            service.claim("cabs", &"r".into(), &ClaimTarget::Nearest(query(1)), Span::ZERO).await,
            "`lease`",
        );
    });
}

#[test]
fn searches_over_the_limit_are_shed_and_the_others_are_counted() {
    actix::System::new().block_on(async {
        let (embedded, query) = (start().await, NearestQuery::new(Location::Node(1), 1));
        let service = &embedded.networks.first();
        let permits: Vec<_> = (0..MAX_SEARCHES).map(|_| service.admit_search().unwrap()).collect();
        assert_eq!(service.nearest("cabs", &query).await.unwrap_err().code, Code::Overloaded);
        drop(permits);
        service.nearest("cabs", &query).await.unwrap();
        let metrics = embedded.networks.render_metrics().await.unwrap();
        assert!(metrics.contains("nearway_nearest_queries_total 1\n"), "{metrics}");
        assert!(metrics.contains("nearway_object_writes_total{outcome=\"accepted\"} 1\n"), "{metrics}");
    });
}
