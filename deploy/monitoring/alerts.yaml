# The alerts of one cluster, or of a single server. Each `runbook_url` leads to its steps in the manual.
#
# A takeover or an election in NATS is over within 15 s, and must wake nobody. So where one burst is harmless, `for` is
# longer than the window of the rate: the burst leaves the window before the alert can fire.
#
# One cause gives one alert. Each stays silent while a possible cause of it fires, and for a minute longer. The rules of
# a group are evaluated in order, so causes come first.
groups:
  - name: nearway-causes
    rules:
      - alert: NearwayUnreachable
        expr: absent(nearway_shard_up)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No server or coordinator can be scraped
          runbook_url: docs/reference/alerts.md#nearwayunreachable

      - alert: NearwayNatsDown
        expr: max(nearway_nats_up) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "NATS serves no process, so the whole cluster is down"
          runbook_url: docs/reference/alerts.md#nearwaynatsdown

      # Its effects show too soon to wait for the alert.
      - record: nearway:nats_down
        expr: |
          max(nearway_nats_up) == 0 or count(last_over_time(ALERTS{alertname="NearwayNatsDown", alertstate="firing"}[1m]))

      # One alert however many shards are down. A coordinator that is cut off alone shows as NearwayLeaseLost.
      - alert: NearwayShardsAway
        expr: count(max by (network, shard) (nearway_shard_up) == 0) unless on () nearway:nats_down
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Shards that no coordinator reaches: {{ $value }}"
          runbook_url: docs/reference/alerts.md#nearwayshardsaway

      - alert: NearwayLeaseLost
        expr: nearway_lease_held == 0 unless on () nearway:nats_down
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no lease"
          runbook_url: docs/reference/alerts.md#nearwayleaselost

      # Only coordinators have `shard_up`. Without any, NearwayUnreachable fires.
      - alert: NearwayNoLeader
        expr: max(nearway_leader) == 0 and on () nearway_shard_up unless on () nearway:nats_down
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No coordinator leads, so the shards of a node that fails stay away"
          runbook_url: docs/reference/alerts.md#nearwaynoleader

      - alert: NearwayAppendsFailing
        expr: sum(rate(nearway_store_failures_total{operation="append"}[1m])) > 0 unless on () nearway:nats_down
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The store keeps refusing writes
          runbook_url: docs/reference/alerts.md#nearwayappendsfailing

      # Unlike the alert above, this one lasts when the writers have given up.
      - alert: NearwayStoreUnwritable
        expr: |
          min(nearway_store_writable) == 0 unless sum(rate(nearway_store_failures_total{operation="append"}[1m])) > 0
            unless on () nearway:nats_down
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The store has refused the last write, and may be full"
          runbook_url: docs/reference/alerts.md#nearwaystoreunwritable

      - alert: NearwaySwapStuck
        expr: |
          max(nearway_map_swapping) == 1 unless on () (
            nearway:nats_down or ALERTS{alertname=~"Nearway(ShardsAway|NoLeader|AppendsFailing)", alertstate="firing"}
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "A swap of maps does not end, so writes wait or fail"
          runbook_url: docs/reference/alerts.md#nearwayswapstuck

      # Writes wait during any swap, which must not look like overload or a lost feed.
      - record: nearway:outage
        expr: |
          count(last_over_time(ALERTS{alertname=~"Nearway(NatsDown|ShardsAway|AppendsFailing|StoreUnwritable)",
            alertstate="firing"}[1m])) or max(max_over_time(nearway_map_swapping[1m])) == 1

      - record: nearway:nearest_seconds:median1m
        expr: histogram_quantile(0.5, sum by (le) (rate(nearway_request_seconds_bucket{route="nearest"}[1m])))

      # Refusals are not among the timed requests. Clients with few connections are never refused: they meet threads
      # without a pause, or in a cluster queries that take far longer than their shards work.
      - alert: NearwayOverloaded
        expr: |
          (
            sum(rate(nearway_request_errors_total{code="overloaded"}[1m]))
              > 0.01 * sum(rate(nearway_request_seconds_count[1m]))
            or max(rate(nearway_http_busy_seconds_total[1m]) / nearway_http_threads) > 0.9
            or nearway:nearest_seconds:median1m > 0.5
            or nearway:nearest_seconds:median1m > 0.025
              > 50 * histogram_quantile(0.9, sum by (le) (rate(nearway_shard_work_seconds_bucket[1m])))
              unless on () ALERTS{alertname="NearwayShardHot"}
          ) unless on () nearway:outage
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Requests come faster than they can be served
          runbook_url: docs/reference/alerts.md#nearwayoverloaded

      - alert: NearwayRequestsFailing
        expr: |
          sum by (code) (rate(nearway_request_errors_total{code=~"internal|shard_unavailable"}[2m]))
            / scalar(sum(rate(nearway_request_seconds_count[2m]))) > 0.01 unless on () nearway:outage
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail as {{ $labels.code }}"
          runbook_url: docs/reference/alerts.md#nearwayrequestsfailing

      - record: nearway:degraded
        expr: |
          nearway:outage or count(last_over_time(ALERTS{alertname="NearwayOverloaded", alertstate="firing"}[1m]))

      # Fixes that are older than their collection's `ttl` are stale, and so have no age.
      - alert: NearwayFeedLate
        expr: |
          (
            histogram_quantile(0.5, sum by (le) (rate(nearway_fix_age_seconds_bucket[1m]))) > 15
            or sum(rate(nearway_object_writes_total{outcome="stale"}[1m]))
              > 3 * sum(rate(nearway_object_writes_total{outcome="accepted"}[1m]))
          ) unless on () nearway:degraded
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Most fixes arrive over 15 s late, or too late to count"
          runbook_url: docs/reference/alerts.md#nearwayfeedlate

      - record: nearway:fixes:rate1m
        expr: sum(rate(nearway_fix_age_seconds_count[1m]))

      # Unlike the rate above, this one shows no single upload.
      - record: nearway:fixes:steady_rate
        expr: min_over_time(nearway:fixes:rate1m[90s])

      # It must fire before a usual `ttl` is over, and so does not wait for its causes to fire. Once it has fired, it
      # outlasts the hour. Overload explains fewer fixes, but not none.
      - alert: NearwayFeedStopped
        expr: |
          (
            nearway:fixes:rate1m < 0.1 * max_over_time(nearway:fixes:steady_rate[1h])
            or nearway:fixes:rate1m == 0 and on () ALERTS{alertname="NearwayFeedStopped", alertstate="firing"}
          ) unless on () (
            nearway:outage or ALERTS{alertname=~"Nearway(AppendsFailing|FeedLate)"}
            or ALERTS{alertname="NearwayOverloaded"} and on () nearway:fixes:rate1m > 0
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Fixes have fallen to under a tenth of their rate in the last hour
          runbook_url: docs/reference/alerts.md#nearwayfeedstopped

      - record: nearway:feed_down
        expr: |
          nearway:degraded
            or count(last_over_time(ALERTS{alertname=~"NearwayFeed(Late|Stopped)", alertstate="firing"}[1m]))

      - record: nearway:shard_busy:rate1m
        expr: sum by (network, shard) (rate(nearway_shard_busy_seconds_total[1m]))

      # Four times the mean of the network's other shards, so that an idle network makes no shard of a busy one look hot.
      - alert: NearwayShardHot
        expr: |
          nearway:shard_busy:rate1m > 0.3
            > 4 * (sum by (network) (nearway:shard_busy:rate1m) - on (network) group_right () nearway:shard_busy:rate1m)
              / on (network) group_left () (count by (network) (nearway:shard_busy:rate1m) - 1)
            unless on () nearway:degraded
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: >-
            Shard {{ $labels.shard }}{{ with $labels.network }} of {{ . }}{{ end }}
            takes {{ $value | humanizePercentage }} of a core
          runbook_url: docs/reference/alerts.md#nearwayshardhot

      - record: nearway:congested
        expr: nearway:degraded or count(last_over_time(ALERTS{alertname="NearwayShardHot", alertstate="firing"}[1m]))

  - name: nearway-service
    rules:
      - alert: NearwayProcessDown
        expr: up{job=~"nearway.*"} == 0 unless on () ALERTS{alertname="NearwayUnreachable"}
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          runbook_url: docs/reference/alerts.md#nearwayprocessdown

      - alert: NearwayQueriesSlow
        expr: |
          histogram_quantile(0.99, sum by (le) (rate(nearway_request_seconds_bucket{route="nearest"}[5m]))) > 0.1
            unless on () nearway:congested
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of nearest queries take more than 0.1 s
          runbook_url: docs/reference/alerts.md#nearwayqueriesslow

      - alert: NearwayMonitorsLagging
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (rate(nearway_monitor_lag_seconds_bucket[2m]))) > 0.5
            unless on () nearway:congested
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Monitors on {{ $labels.instance }} are more than 0.5 s behind"
          runbook_url: docs/reference/alerts.md#nearwaymonitorslagging

      # Averaged, since a mailbox is drained in rounds and so is sometimes empty. It holds 4,096.
      - alert: NearwayMailboxFilling
        expr: avg_over_time(nearway_mailbox_depth[1m]) > 1024 unless on () nearway:congested
        for: 4m
        labels: {severity: warning}
        annotations:
          summary: >-
            Requests pile up for {{ $labels.kind }} {{ $labels.id }}{{ with $labels.network }} of {{ . }}{{ end }}
            on {{ $labels.instance }}
          runbook_url: docs/reference/alerts.md#nearwaymailboxfilling

  # An empty answer and a bulk write are both a 200, so their callers may not notice these.
  - name: nearway-feeds
    rules:
      - alert: NearwayNoVehiclesFound
        expr: |
          (
            sum(rate(nearway_nearest_results_total{found="none"}[2m])) / sum(rate(nearway_nearest_results_total[2m])) > 0.5
            or sum(rate(nearway_claims_unserved_total[2m])) / sum(rate(nearway_claims_total{outcome!="released"}[2m])) > 0.5
          ) unless on () nearway:feed_down
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of queries or claims find nothing"
          runbook_url: docs/reference/alerts.md#nearwaynovehiclesfound

      - alert: NearwayObjectRowsDropped
        expr: |
          sum by (outcome) (rate(nearway_object_writes_total{outcome!="accepted"}[5m]))
            / scalar(sum(rate(nearway_object_writes_total[5m]))) > 0.1
            unless on () ALERTS{alertname="NearwayFeedLate", alertstate="firing"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of object rows are {{ $labels.outcome }}"
          runbook_url: docs/reference/alerts.md#nearwayobjectrowsdropped

      # A feed may post only once in a quarter of an hour, and may cover far more than the map.
      - alert: NearwayTrafficRowsRejected
        expr: |
          sum(rate(nearway_traffic_rows_on_map_total{outcome="rejected"}[20m]))
            / sum(rate(nearway_traffic_rows_on_map_total[20m])) > 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of traffic rows are rejected"
          runbook_url: docs/reference/alerts.md#nearwaytrafficrowsrejected

  - name: nearway-store
    rules:
      - alert: NearwayNatsRedundancyLost
        expr: |
          max(nearway_nats_replicas and nearway_nats_up == 1) - max(nearway_nats_live_replicas and nearway_nats_up == 1) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "NATS servers that no longer keep the store: {{ $value }}"
          runbook_url: docs/reference/alerts.md#nearwaynatsredundancylost

      - alert: NearwayNatsStorageFilling
        expr: max(nearway_nats_store_bytes / nearway_nats_store_max_bytes) > 0.75 unless on () nearway:outage
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The store takes {{ $value | humanizePercentage }} of its room in NATS"
          runbook_url: docs/reference/alerts.md#nearwaynatsstoragefilling

      - alert: NearwaySnapshotsFailing
        expr: |
          sum(rate(nearway_store_failures_total{operation="snapshot"}[20m])) > 0
            unless on () nearway:outage
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Snapshots keep failing, so the logs grow"
          runbook_url: docs/reference/alerts.md#nearwaysnapshotsfailing

      - alert: NearwayStoreSlow
        expr: |
          histogram_quantile(0.99, sum by (le) (rate(nearway_store_append_seconds_bucket[5m]))) > 0.25
            unless on () nearway:degraded
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of appends to the store take more than 0.25 s
          runbook_url: docs/reference/alerts.md#nearwaystoreslow

  - name: nearway-upkeep
    rules:
      # It lasts until one succeeds. Of a failure and a success, the later one leaves the window last, and so decides.
      - alert: NearwayReloadFailed
        expr: |
          (sum(increase(nearway_reloads_total{outcome="failed"}[2m])) > 0 or count(ALERTS{alertname="NearwayReloadFailed"}))
            unless sum(increase(nearway_reloads_total{outcome="succeeded"}[2m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The last reload has failed, so the old maps and keys serve"
          runbook_url: docs/reference/alerts.md#nearwayreloadfailed

      # The hour lets a feed replace the rows that a new map has lost.
      - alert: NearwayRowsLost
        expr: max by (network) (nearway_lost_rows) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Rows{{ with $labels.network }} of {{ . }}{{ end }} that fit no road: {{ $value }}"
          runbook_url: docs/reference/alerts.md#nearwayrowslost

      # The delay leaves time for a retry.
      - alert: NearwayBackupFailed
        expr: |
          (sum(increase(nearway_backups_total{outcome="failed"}[2m])) > 0 or count(ALERTS{alertname="NearwayBackupFailed"}))
            unless sum(increase(nearway_backups_total{outcome="succeeded"}[2m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The last backup has failed
          runbook_url: docs/reference/alerts.md#nearwaybackupfailed

      # The gauge is 0 after a restart, and where no backups are taken.
      - record: nearway:last_backup
        expr: max(nearway_backup_success_timestamp_seconds != 0)

      - alert: NearwayBackupOverdue
        expr: |
          time() - max_over_time(nearway:last_backup[7d]) > 26 * 3600
            unless on () ALERTS{alertname="NearwayBackupFailed", alertstate="firing"}
        labels: {severity: warning}
        annotations:
          summary: No backup has succeeded for 26 hours
          runbook_url: docs/reference/alerts.md#nearwaybackupoverdue

  - name: nearway-faults
    rules:
      - alert: NearwayFramesDropped
        expr: increase(nearway_frames_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped frames: {{ $labels.reason }}"
          runbook_url: docs/reference/alerts.md#nearwayframesdropped

      # An owner restarts after an append whose outcome is unknown, as in an election. Sixteen directories may do so
      # at once, so this alert goes by how long restarts continue, not by their number.
      - alert: NearwayActorsRestarting
        expr: |
          rate(nearway_actor_restarts_total[5m]) > 0
            unless on () nearway:outage
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Actors of the kind {{ $labels.kind }} keep restarting on {{ $labels.instance }}"
          runbook_url: docs/reference/alerts.md#nearwayactorsrestarting

      # A node exits when a shard panics. It may be back before NearwayProcessDown fires, with its count of panics at 0.
      # A restart shows as the fall of a counter that always grows.
      - alert: NearwayProcessRestarting
        expr: |
          max by (instance) (
            resets(nearway_frames_sent_total[30m]) or resets(nearway_request_seconds_count{route="metrics"}[30m])
          ) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in half an hour"
          runbook_url: docs/reference/alerts.md#nearwayprocessrestarting

      - alert: NearwayPanic
        expr: increase(nearway_panics_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has panicked"
          runbook_url: docs/reference/alerts.md#nearwaypanic
