# promtool test rules deploy/monitoring/alerts-test.yaml
# `a+bxn` is a, and n more samples that each grow by b. A check without `exp_alerts` demands that the alert is silent.
rule_files: [alerts.yaml]
evaluation_interval: 15s

tests:
  - name: one coordinator goes, and then the other
    interval: 1m
    input_series:
      - {series: 'nearway_shard_up{instance="a", shard="0"}', values: 1 stale}
      - {series: 'nearway_shard_up{instance="b", shard="0"}', values: 1x4 stale}
    alert_rule_test:
      - {alertname: NearwayUnreachable, eval_time: 4m}
      - {alertname: NearwayUnreachable, eval_time: 5m45s}
      - alertname: NearwayUnreachable
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No server or coordinator can be scraped
              runbook_url: docs/reference/alerts.md#nearwayunreachable

  - name: a process stays down, one restarts, and one is not ours
    interval: 1m
    input_series:
      - {series: 'up{job="nearway-node", instance="a"}', values: 1 0x5}
      - {series: 'up{job="nearway-coordinator", instance="b"}', values: 1 1 0 0 1 1}
      - {series: 'up{job="node", instance="c"}', values: 0x6}
      - {series: 'nearway_shard_up{shard="0"}', values: 1x6}
    alert_rule_test:
      - {alertname: NearwayProcessDown, eval_time: 2m45s}
      - alertname: NearwayProcessDown
        eval_time: 3m45s
        exp_alerts:
          - exp_labels: {severity: warning, job: nearway-node, instance: a}
            exp_annotations:
              summary: a cannot be scraped
              runbook_url: docs/reference/alerts.md#nearwayprocessdown

  - name: a takeover, and later two shards that stay away; one coordinator never reaches a third
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{instance="a", shard="0"}', values: 1 0 1x5 0x8}
      - {series: 'nearway_shard_up{instance="a", shard="1"}', values: 1 0 1x5 0x8}
      - {series: 'nearway_shard_up{instance="a", shard="2"}', values: 1x16}
      - {series: 'nearway_shard_up{instance="b", shard="2"}', values: 0x16}
    alert_rule_test:
      - {alertname: NearwayShardsAway, eval_time: 15s}
      - {alertname: NearwayShardsAway, eval_time: 1m}
      - alertname: NearwayShardsAway
        eval_time: 2m30s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Shards that no coordinator reaches: 2"
              runbook_url: docs/reference/alerts.md#nearwayshardsaway

  - name: lasting failures of the server count; a burst, a trickle and the faults of callers do not
    interval: 15s
    input_series:
      - {series: 'nearway_request_seconds_count{route="nearest"}', values: 0+600x40}
      - {series: 'nearway_request_seconds_count{route="write_objects"}', values: 0+400x40}
      - {series: 'nearway_request_errors_total{code="internal"}', values: 0+50x40}
      - {series: 'nearway_request_errors_total{code="shard_unavailable"}', values: 0x4 900x35}
      - {series: 'nearway_request_errors_total{code="overloaded"}', values: 0+9x40}
      - {series: 'nearway_request_errors_total{code="off_road"}', values: 0+300x40}
    alert_rule_test:
      - {alertname: NearwayOverloaded, eval_time: 5m}
      - {alertname: NearwayRequestsFailing, eval_time: 3m}
      - alertname: NearwayRequestsFailing
        eval_time: 4m30s
        exp_alerts:
          - exp_labels: {severity: critical, code: internal}
            exp_annotations:
              summary: 5% of requests fail as internal
              runbook_url: docs/reference/alerts.md#nearwayrequestsfailing

  - name: one query in 200 is slow, and later one in 20; slow uploads do not count
    interval: 1m
    input_series:
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="0.08192"}', values: 0+995x20 20850+950x19}
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="0.16384"}', values: 0+1000x40}
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="+Inf"}', values: 0+1000x40}
      - {series: 'nearway_request_seconds_bucket{route="put_profiles", le="0.08192"}', values: 0x40}
      - {series: 'nearway_request_seconds_bucket{route="put_profiles", le="0.16384"}', values: 0x40}
      - {series: 'nearway_request_seconds_bucket{route="put_profiles", le="+Inf"}', values: 0+100x40}
    alert_rule_test:
      - {alertname: NearwayQueriesSlow, eval_time: 20m}
      - {alertname: NearwayQueriesSlow, eval_time: 29m}
      - alertname: NearwayQueriesSlow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 1% of nearest queries take more than 0.1 s
              runbook_url: docs/reference/alerts.md#nearwayqueriesslow

  - name: the ticks of one node are late, and those of another were for a minute
    interval: 1m
    input_series:
      - {series: 'nearway_monitor_lag_seconds_bucket{instance="a", le="0.4"}', values: 0+500x10}
      - {series: 'nearway_monitor_lag_seconds_bucket{instance="a", le="0.8"}', values: 0+600x10}
      - {series: 'nearway_monitor_lag_seconds_bucket{instance="a", le="+Inf"}', values: 0+600x10}
      - {series: 'nearway_monitor_lag_seconds_bucket{instance="b", le="0.4"}', values: 0 0+600x9}
      - {series: 'nearway_monitor_lag_seconds_bucket{instance="b", le="0.8"}', values: 0+600x10}
      - {series: 'nearway_monitor_lag_seconds_bucket{instance="b", le="+Inf"}', values: 0+600x10}
    alert_rule_test:
      - {alertname: NearwayMonitorsLagging, eval_time: 5m}
      - alertname: NearwayMonitorsLagging
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Monitors on a are more than 0.5 s behind
              runbook_url: docs/reference/alerts.md#nearwaymonitorslagging

  - name: a mailbox is mostly long, one was full for a moment, and one is busy
    interval: 15s
    input_series:
      - {series: 'nearway_mailbox_depth{instance="a", kind="shard", id="3"}', values: 3000x3 0 3000x3 0 3000x3 0 3000x3}
      - {series: 'nearway_mailbox_depth{instance="a", kind="shard", id="4"}', values: 4096 4096 0x12}
      - {series: 'nearway_mailbox_depth{instance="a", kind="directory", id="3"}', values: 1000x20}
    alert_rule_test:
      - {alertname: NearwayMailboxFilling, eval_time: 3m45s}
      - alertname: NearwayMailboxFilling
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, kind: shard, id: "3"}
            exp_annotations:
              summary: Requests pile up for shard 3 on a
              runbook_url: docs/reference/alerts.md#nearwaymailboxfilling

  - name: a quarter of the fixes are stale, and a few are rejected
    interval: 1m
    input_series:
      - {series: 'nearway_object_writes_total{outcome="accepted"}', values: 0+700x15}
      - {series: 'nearway_object_writes_total{outcome="stale"}', values: 0+250x15}
      - {series: 'nearway_object_writes_total{outcome="rejected"}', values: 0+50x15}
    alert_rule_test:
      - {alertname: NearwayObjectRowsDropped, eval_time: 10m}
      - alertname: NearwayObjectRowsDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, outcome: stale}
            exp_annotations:
              summary: 25% of object rows are stale
              runbook_url: docs/reference/alerts.md#nearwayobjectrowsdropped

  - name: a feed posts every 15 minutes; one row in 20 is rejected, and after an hour every other
    interval: 1m
    input_series:
      - series: nearway_traffic_rows_on_map_total{outcome="accepted"}
        values: 0x14 95x14 190x14 285x14 335x14 385x14 435x14 485x14
      - series: nearway_traffic_rows_on_map_total{outcome="rejected"}
        values: 0x14 5x14 10x14 15x14 65x14 115x14 165x14 215x14
    alert_rule_test:
      - {alertname: NearwayTrafficRowsRejected, eval_time: 59m}
      - {alertname: NearwayTrafficRowsRejected, eval_time: 85m}
      - alertname: NearwayTrafficRowsRejected
        eval_time: 100m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 50% of traffic rows are rejected
              runbook_url: docs/reference/alerts.md#nearwaytrafficrowsrejected

  - name: appends fail during an election, and later for good
    interval: 15s
    input_series:
      - {series: 'nearway_store_failures_total{operation="append"}', values: 0 10 19x18 20+1x19}
      - {series: 'nearway_store_failures_total{operation="snapshot"}', values: 0+1x40}
    alert_rule_test:
      - {alertname: NearwayAppendsFailing, eval_time: 1m}
      - {alertname: NearwayAppendsFailing, eval_time: 2m30s}
      - alertname: NearwayAppendsFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The store keeps refusing writes
              runbook_url: docs/reference/alerts.md#nearwayappendsfailing

  - name: the disk fills, and the writers give up
    interval: 15s
    input_series:
      - {series: 'nearway_store_failures_total{operation="append"}', values: 0 5x40}
      - {series: nearway_store_writable, values: 1 0x40}
    alert_rule_test:
      - {alertname: NearwayStoreUnwritable, eval_time: 2m}
      - alertname: NearwayStoreUnwritable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The store has refused the last write, and may be full"
              runbook_url: docs/reference/alerts.md#nearwaystoreunwritable

  - name: one snapshot fails, and later one every ten minutes
    interval: 1m
    input_series:
      - {series: 'nearway_store_failures_total{operation="snapshot"}', values: 0 1x38 2x9 3x9 4x9 5x9}
      - {series: 'nearway_store_failures_total{operation="append"}', values: 0+1x80}
    alert_rule_test:
      - {alertname: NearwaySnapshotsFailing, eval_time: 15m}
      - {alertname: NearwaySnapshotsFailing, eval_time: 35m}
      - alertname: NearwaySnapshotsFailing
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Snapshots keep failing, so the logs grow"
              runbook_url: docs/reference/alerts.md#nearwaysnapshotsfailing

  - name: one append in 200 is slow, and later one in 20
    interval: 1m
    input_series:
      - {series: 'nearway_store_append_seconds_bucket{le="0.2"}', values: 0+995x20 20850+950x19}
      - {series: 'nearway_store_append_seconds_bucket{le="0.4"}', values: 0+1000x40}
      - {series: 'nearway_store_append_seconds_bucket{le="+Inf"}', values: 0+1000x40}
    alert_rule_test:
      - {alertname: NearwayStoreSlow, eval_time: 20m}
      - {alertname: NearwayStoreSlow, eval_time: 29m}
      - alertname: NearwayStoreSlow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 1% of appends to the store take more than 0.25 s
              runbook_url: docs/reference/alerts.md#nearwaystoreslow

  - name: an election takes both leases, and one does not come back
    interval: 15s
    input_series:
      - {series: 'nearway_lease_held{instance="a"}', values: 1 0x8}
      - {series: 'nearway_lease_held{instance="b"}', values: 1 0 0 1x6}
    alert_rule_test:
      - {alertname: NearwayLeaseLost, eval_time: 30s}
      - alertname: NearwayLeaseLost
        eval_time: 1m15s
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a has no lease
              runbook_url: docs/reference/alerts.md#nearwayleaselost

  - name: the lead passes on, and is later lost
    interval: 15s
    input_series:
      - {series: 'nearway_leader{instance="a"}', values: 1 0x20}
      - {series: 'nearway_leader{instance="b"}', values: 0 0 1x9 0x9}
      - {series: 'nearway_shard_up{shard="0"}', values: 1x20}
    alert_rule_test:
      - {alertname: NearwayNoLeader, eval_time: 15s}
      - {alertname: NearwayNoLeader, eval_time: 2m}
      - alertname: NearwayNoLeader
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No coordinator leads, so the shards of a node that fails stay away"
              runbook_url: docs/reference/alerts.md#nearwaynoleader

  - name: one frame is dropped, and others were long ago
    interval: 1m
    input_series:
      - {series: 'nearway_frames_dropped_total{instance="a", reason="version"}', values: 0x4 1x20}
      - {series: 'nearway_frames_dropped_total{instance="a", reason="malformed"}', values: 7x25}
    alert_rule_test:
      - {alertname: NearwayFramesDropped, eval_time: 4m}
      - alertname: NearwayFramesDropped
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: version}
            exp_annotations:
              summary: "a has dropped frames: version"
              runbook_url: docs/reference/alerts.md#nearwayframesdropped
      - {alertname: NearwayFramesDropped, eval_time: 21m}

  - name: a shard restarts every minute, and all directories did once
    interval: 1m
    input_series:
      - {series: 'nearway_actor_restarts_total{instance="a", kind="shard"}', values: 0+1x15}
      - {series: 'nearway_actor_restarts_total{instance="a", kind="directory"}', values: 0 16x14}
    alert_rule_test:
      - {alertname: NearwayActorsRestarting, eval_time: 3m}
      - alertname: NearwayActorsRestarting
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, kind: shard}
            exp_annotations:
              summary: Actors of the kind shard keep restarting on a
              runbook_url: docs/reference/alerts.md#nearwayactorsrestarting

  - name: a node and a coordinator keep restarting, and another node is upgraded and rolled back
    interval: 1m
    input_series:
      - {series: 'nearway_frames_sent_total{instance="a"}', values: 900 10 90 10 90 10 90}
      - {series: 'nearway_frames_sent_total{instance="b"}', values: 900 10 20 30 40 50 60}
      - {series: 'nearway_request_seconds_count{instance="b", route="metrics"}', values: 90 1 9 1 9 1 9}
      - {series: 'nearway_frames_sent_total{instance="c"}', values: 900 10 90 10 90 170 250}
    alert_rule_test:
      - {alertname: NearwayProcessRestarting, eval_time: 4m}
      - alertname: NearwayProcessRestarting
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a has restarted 3 times in half an hour
              runbook_url: docs/reference/alerts.md#nearwayprocessrestarting
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: b has restarted 3 times in half an hour
              runbook_url: docs/reference/alerts.md#nearwayprocessrestarting

  - name: a process panics, and another that did long ago is restarted
    interval: 1m
    input_series:
      - {series: 'nearway_panics_total{instance="a"}', values: 0x4 1x20}
      - {series: 'nearway_panics_total{instance="b"}', values: 2x2 0x22}
    alert_rule_test:
      - {alertname: NearwayPanic, eval_time: 4m}
      - alertname: NearwayPanic
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a has panicked
              runbook_url: docs/reference/alerts.md#nearwaypanic
      - {alertname: NearwayPanic, eval_time: 21m}

  - name: NATS holds an election, and is later lost with all that depends on it
    interval: 15s
    input_series:
      - {series: 'nearway_nats_up{instance="a"}', values: 1 0 1x9 0x70}
      - {series: 'nearway_nats_replicas{instance="a"}', values: 3x80}
      - {series: 'nearway_nats_live_replicas{instance="a"}', values: 3x10 2x70}
      - {series: 'nearway_shard_up{shard="0"}', values: 1x11 0x70}
      - {series: 'nearway_lease_held{instance="a"}', values: 1x11 0x70}
      - {series: 'nearway_leader{instance="a"}', values: 1x11 0x70}
      - {series: 'nearway_store_writable', values: 1x11 0x70}
      - {series: 'nearway_store_failures_total{operation="append"}', values: 0x11 1+1x70}
      - {series: 'nearway_actor_restarts_total{instance="a", kind="live"}', values: 0x11 1+1x70}
      - {series: 'nearway_request_seconds_count', values: 0+100x80}
      - {series: 'nearway_request_errors_total{code="shard_unavailable"}', values: 0x11 100+100x70}
      - {series: 'nearway_fix_age_seconds_count', values: 0+100x11 1100x70}
    alert_rule_test:
      - {alertname: NearwayNatsDown, eval_time: 30s}
      - {alertname: NearwayNatsDown, eval_time: 3m15s}
      - alertname: NearwayNatsDown
        eval_time: 3m30s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "NATS serves no process, so the whole cluster is down"
              runbook_url: docs/reference/alerts.md#nearwaynatsdown
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[20m])) > bool 0
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NearwayNatsDown"}', value: 1}]

  - name: a NATS server restarts, and later stays away; a process that is cut off has old figures
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_nats_up{instance="a"}', values: 1x80}
      - {series: 'nearway_nats_replicas{instance="a"}', values: 3x80}
      - {series: 'nearway_nats_live_replicas{instance="a"}', values: 3 2x4 3x5 2x70}
      - {series: 'nearway_nats_up{instance="b"}', values: 0x80}
      - {series: 'nearway_nats_live_replicas{instance="b"}', values: 3x80}
    alert_rule_test:
      - {alertname: NearwayNatsRedundancyLost, eval_time: 1m15s}
      - {alertname: NearwayNatsRedundancyLost, eval_time: 4m}
      - alertname: NearwayNatsRedundancyLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "NATS servers that no longer keep the store: 1"
              runbook_url: docs/reference/alerts.md#nearwaynatsredundancylost
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[20m])) > bool 0
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NearwayNatsRedundancyLost"}', value: 1}]

  - name: the store grows in NATS, and another has no limit
    interval: 1m
    input_series:
      - {series: 'nearway_nats_store_bytes{instance="a"}', values: 70x4 80x9}
      - {series: 'nearway_nats_store_max_bytes{instance="a"}', values: 100x14}
      - {series: 'nearway_nats_store_bytes{instance="b"}', values: 900x14}
      - series: 'nearway_nats_store_max_bytes{instance="b"}'
        values: Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf
    alert_rule_test:
      - {alertname: NearwayNatsStorageFilling, eval_time: 9m}
      - alertname: NearwayNatsStorageFilling
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The store takes 80% of its room in NATS
              runbook_url: docs/reference/alerts.md#nearwaynatsstoragefilling

  - name: requests are refused, so fixes are lost, a mailbox fills and a shard is busy
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_request_seconds_count', values: 0+100x80}
      - {series: 'nearway_request_errors_total{code="overloaded"}', values: 0x11 50+50x70}
      - {series: 'nearway_fix_age_seconds_count', values: 0+100x11 1101+1x70}
      - {series: 'nearway_mailbox_depth{kind="shard", id="0"}', values: 0x11 2000x70}
      - {series: 'nearway_shard_busy_seconds_total{shard="0"}', values: 0x11 15+15x70}
      - {series: 'nearway_shard_busy_seconds_total{shard="1"}', values: 0x80}
    alert_rule_test:
      - {alertname: NearwayOverloaded, eval_time: 4m}
      - alertname: NearwayOverloaded
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Requests come faster than they can be served
              runbook_url: docs/reference/alerts.md#nearwayoverloaded
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[20m])) > bool 0
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NearwayOverloaded"}', value: 1}]

  - name: the threads are busy, and later have no pause
    interval: 15s
    input_series:
      - {series: 'nearway_http_threads', values: 2x40}
      - {series: 'nearway_http_busy_seconds_total', values: 0+24x19 485+29x20}
    alert_rule_test:
      - {alertname: NearwayOverloaded, eval_time: 5m}
      - alertname: NearwayOverloaded
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Requests come faster than they can be served
              runbook_url: docs/reference/alerts.md#nearwayoverloaded

  - name: queries are slow by their work, and later by their waits
    interval: 15s
    input_series:
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="0.04"}', values: 0x40}
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="0.08"}', values: 0+100x40}
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="+Inf"}', values: 0+100x40}
      - {series: 'nearway_shard_work_seconds_bucket{le="0.0001"}', values: 0x19 100+100x20}
      - {series: 'nearway_shard_work_seconds_bucket{le="0.06"}', values: 100+100x40}
      - {series: 'nearway_shard_work_seconds_bucket{le="+Inf"}', values: 100+100x40}
    alert_rule_test:
      - {alertname: NearwayOverloaded, eval_time: 5m}
      - alertname: NearwayOverloaded
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Requests come faster than they can be served
              runbook_url: docs/reference/alerts.md#nearwayoverloaded

  - name: a fleet is uploaded once; later a feed runs and dies, and no car is left
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_fix_age_seconds_count', values: 0x7 9000x15 9100+100x15 10600x40}
      - {series: 'nearway_nearest_results_total{found="none"}', values: 0x44 10+10x35}
      - {series: 'nearway_nearest_results_total{found="all"}', values: 0+10x44 440x35}
    alert_rule_test:
      - {alertname: NearwayFeedStopped, eval_time: 5m45s}
      - {alertname: NearwayFeedStopped, eval_time: 11m}
      - alertname: NearwayFeedStopped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Fixes have fallen to under a tenth of their rate in the last hour
              runbook_url: docs/reference/alerts.md#nearwayfeedstopped
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[20m])) > bool 0
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NearwayFeedStopped"}', value: 1}]

  - name: a feed dies under overload, and stays dead for hours; its server is stopped at last
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x560 stale}
      - {series: 'up{job="nearway"}', values: 1x560 0x40}
      - {series: nearway_request_seconds_count, values: 0+100x560}
      - {series: 'nearway_request_errors_total{code="overloaded"}', values: 0+5x560}
      - {series: nearway_fix_age_seconds_count, values: 0+100x40 4000x520}
    alert_rule_test:
      - {alertname: NearwayProcessDown, eval_time: 148m}
      - alertname: NearwayFeedStopped
        eval_time: 135m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Fixes have fallen to under a tenth of their rate in the last hour
              runbook_url: docs/reference/alerts.md#nearwayfeedstopped

  - name: a few fixes are late, and then all
    interval: 15s
    input_series:
      - {series: 'nearway_fix_age_seconds_bucket{le="15"}', values: 0+80x20 1600x20}
      - {series: 'nearway_fix_age_seconds_bucket{le="60"}', values: 0+100x40}
      - {series: 'nearway_fix_age_seconds_bucket{le="+Inf"}', values: 0+100x40}
    alert_rule_test:
      - {alertname: NearwayFeedLate, eval_time: 5m}
      - alertname: NearwayFeedLate
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Most fixes arrive over 15 s late, or too late to count"
              runbook_url: docs/reference/alerts.md#nearwayfeedlate

  - name: fixes are later than their ttl
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_fix_age_seconds_count', values: 0+100x11 1100x70}
      - {series: 'nearway_object_writes_total{outcome="accepted"}', values: 0+100x11 1100x70}
      - {series: 'nearway_object_writes_total{outcome="stale"}', values: 0x11 100+100x70}
    alert_rule_test:
      - {alertname: NearwayFeedLate, eval_time: 6m}
      - alertname: NearwayFeedLate
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Most fixes arrive over 15 s late, or too late to count"
              runbook_url: docs/reference/alerts.md#nearwayfeedlate
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[20m])) > bool 0
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NearwayFeedLate"}', value: 1}]

  - name: all shards are busy, and later only one
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_shard_busy_seconds_total{shard="0"}', values: 0+9x80}
      - {series: 'nearway_shard_busy_seconds_total{shard="1"}', values: 0+6x20 121+1x60}
      - {series: 'nearway_shard_busy_seconds_total{shard="2"}', values: 0+6x20 121+1x60}
      - {series: 'nearway_mailbox_depth{kind="shard", id="0"}', values: 0x20 2000x60}
    alert_rule_test:
      - {alertname: NearwayShardHot, eval_time: 5m}
      - alertname: NearwayShardHot
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, shard: "0"}
            exp_annotations:
              summary: Shard 0 takes 60% of a core
              runbook_url: docs/reference/alerts.md#nearwayshardhot
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[20m])) > bool 0
        eval_time: 20m
        exp_samples: [{labels: '{alertname="NearwayShardHot"}', value: 1}]

  - name: some queries find nothing, and later most claims
    interval: 1m
    input_series:
      - {series: 'nearway_nearest_results_total{found="none"}', values: 0+40x20}
      - {series: 'nearway_nearest_results_total{found="some"}', values: 0+60x20}
      - {series: 'nearway_claims_total{outcome="granted"}', values: 0+2x20}
      - {series: 'nearway_claims_total{outcome="refused"}', values: 0+8x20}
      - {series: 'nearway_claims_unserved_total', values: 0x9 8+8x10}
    alert_rule_test:
      - {alertname: NearwayNoVehiclesFound, eval_time: 9m}
      - alertname: NearwayNoVehiclesFound
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 80% of queries or claims find nothing
              runbook_url: docs/reference/alerts.md#nearwaynovehiclesfound

  - name: an idle embedded server raises nothing, though its ratios are 0 / 0 and it has no lease or leader
    interval: 1m
    input_series:
      - {series: 'up{job="nearway"}', values: 1x40}
      - {series: 'nearway_shard_up{shard="0"}', values: 1x40}
      - {series: 'nearway_request_seconds_count{route="nearest"}', values: 0x40}
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="0.16384"}', values: 0x40}
      - {series: 'nearway_request_seconds_bucket{route="nearest", le="+Inf"}', values: 0x40}
      - {series: 'nearway_request_errors_total{code="internal"}', values: 0x40}
      - {series: 'nearway_object_writes_total{outcome="rejected"}', values: 0x40}
      - {series: nearway_fix_age_seconds_count, values: 0x40}
      - {series: 'nearway_nearest_results_total{found="none"}', values: 0x40}
      - {series: 'nearway_shard_busy_seconds_total{shard="0"}', values: 0x40}
      - {series: 'nearway_traffic_rows_total{outcome="rejected"}', values: 0x40}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[40m])", eval_time: 40m, exp_samples: []}

  - name: a shard of the second network is away, while the first serves one of that number
    interval: 1m
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x5}
      - {series: 'nearway_shard_up{network="bike", shard="0"}', values: 0x5}
    alert_rule_test:
      - alertname: NearwayShardsAway
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Shards that no coordinator reaches: 1"
              runbook_url: docs/reference/alerts.md#nearwayshardsaway

  - name: one network is evenly busy beside an idle one, of which one shard later gets hot
    interval: 30s
    input_series:
      - {series: 'nearway_shard_busy_seconds_total{shard="0"}', values: 0+15x24}
      - {series: 'nearway_shard_busy_seconds_total{shard="1"}', values: 0+15x24}
      - {series: 'nearway_shard_busy_seconds_total{network="bike", shard="0"}', values: 0x10 15+15x13}
      - {series: 'nearway_shard_busy_seconds_total{network="bike", shard="1"}', values: 0x24}
      - {series: 'nearway_shard_busy_seconds_total{network="bike", shard="2"}', values: 0x24}
      - {series: 'nearway_shard_busy_seconds_total{network="bike", shard="3"}', values: 0x24}
      - {series: 'nearway_shard_busy_seconds_total{network="bike", shard="4"}', values: 0x24}
    alert_rule_test:
      - {alertname: NearwayShardHot, eval_time: 5m}
      - alertname: NearwayShardHot
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, network: bike, shard: "0"}
            exp_annotations:
              summary: "Shard 0 of bike takes 50% of a core"
              runbook_url: docs/reference/alerts.md#nearwayshardhot

  - name: a swap holds up all fixes for two minutes, and raises nothing
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_map_swapping', values: 0x23 1x8 0x47}
      - {series: 'nearway_fix_age_seconds_count', values: 0+1500x24 36000x7 37500+1500x46}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[19m])', eval_time: 19m, exp_samples: []}

  - name: a swap does not end, so fixes stop
    interval: 15s
    input_series:
      - {series: 'nearway_shard_up{shard="0"}', values: 1x80}
      - {series: 'nearway_map_swapping', values: 0x23 1x56}
      - {series: 'nearway_fix_age_seconds_count', values: 0+1500x24 36000x55}
    alert_rule_test:
      - {alertname: NearwaySwapStuck, eval_time: 8m45s}
      - alertname: NearwaySwapStuck
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "A swap of maps does not end, so writes wait or fail"
              runbook_url: docs/reference/alerts.md#nearwayswapstuck
      - {alertname: NearwayFeedStopped, eval_time: 12m}

  - name: a reload fails just after one that succeeded, and much later one succeeds on another coordinator
    interval: 1m
    input_series:
      - {series: 'nearway_reloads_total{instance="a", outcome="succeeded"}', values: 0 0 1x28}
      - {series: 'nearway_reloads_total{instance="a", outcome="failed"}', values: 0x2 1x27}
      - {series: 'nearway_reloads_total{instance="b", outcome="succeeded"}', values: 0x20 1x9}
    alert_rule_test:
      - {alertname: NearwayReloadFailed, eval_time: 2m}
      - alertname: NearwayReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The last reload has failed, so the old maps and keys serve"
              runbook_url: docs/reference/alerts.md#nearwayreloadfailed
      - {alertname: NearwayReloadFailed, eval_time: 21m}
      - {alertname: NearwayReloadFailed, eval_time: 28m}

  - name: a feed replaces the lost rows of one network, and those of another stay
    interval: 1m
    input_series:
      - {series: 'nearway_lost_rows', values: 40x15 0x50}
      - {series: 'nearway_lost_rows{instance="a", network="bike"}', values: 7x65}
      - {series: 'nearway_lost_rows{instance="b", network="bike"}', values: 7x65}
    alert_rule_test:
      - {alertname: NearwayRowsLost, eval_time: 59m}
      - alertname: NearwayRowsLost
        eval_time: 61m
        exp_alerts:
          - exp_labels: {severity: warning, network: bike}
            exp_annotations:
              summary: "Rows of bike that fit no road: 7"
              runbook_url: docs/reference/alerts.md#nearwayrowslost

  - name: a backup fails and its retry succeeds; the next fails for good
    interval: 1m
    input_series:
      - {series: 'nearway_backups_total{outcome="failed"}', values: 0 1x24 2x20}
      - {series: 'nearway_backups_total{outcome="succeeded"}', values: 0x4 1x41}
    alert_rule_test:
      - {alertname: NearwayBackupFailed, eval_time: 20m}
      - alertname: NearwayBackupFailed
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The last backup has failed"
              runbook_url: docs/reference/alerts.md#nearwaybackupfailed

  - name: no backups are taken
    interval: 1m
    input_series:
      - {series: 'nearway_backup_success_timestamp_seconds', values: 0x6}
    alert_rule_test:
      - {alertname: NearwayBackupOverdue, eval_time: 6m}
    promql_expr_test:
      - {expr: "nearway:last_backup", eval_time: 6m, exp_samples: []}

  - name: a backup was taken 25 h 55 min before the start, and then the server restarts
    interval: 1m
    input_series:
      - {series: 'nearway_backup_success_timestamp_seconds', values: -93300 0x6}
    alert_rule_test:
      - {alertname: NearwayBackupOverdue, eval_time: 4m}
      - alertname: NearwayBackupOverdue
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "No backup has succeeded for 26 hours"
              runbook_url: docs/reference/alerts.md#nearwaybackupoverdue
