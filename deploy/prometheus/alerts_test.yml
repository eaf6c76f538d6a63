# promtool test rules alerts_test.yml
# Each alert fires for its cause, and not for the healthy series beside it or before its time.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: processes
    interval: 1m
    input_series:
      - { series: 'up{job="axiomdb", instance="a"}', values: "1x4 0x20" }
      - { series: 'up{job="axiomdb", instance="b"}', values: "1x25" }
      - { series: 'up{job="other", instance="c"}', values: "0x25" }
      - { series: 'axiomdb_gateway_peers{instance="a"}', values: "1x4 stale" }
      - { series: 'axiomdb_alerts_total{instance="a", kind="disk.low"}', values: "0x4 stale" }
      - { series: 'axiomdb_catalog_up{instance="b"}', values: "1 0 1 1 1 0x20" }
      - { series: 'process_open_fds{job="axiomdb", instance="b"}', values: "80x4 81x20" }
      - { series: 'process_max_fds{job="axiomdb", instance="b"}', values: "100x25" }
      - { series: 'axiomdb_certificate_expiry_timestamp_seconds{instance="b"}', values: "605100x25" }
    promql_expr_test:
      - { eval_time: 5m, expr: &firing 'sum without (alertstate, job) (ALERTS{alertstate="firing"})', exp_samples: [] }
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBProcessDown", severity="warning", instance="a"}' }
          - { value: 1, labels: '{alertname="AxiomDBNoGateway", severity="critical"}' }
          - { value: 1, labels: '{alertname="AxiomDBNoWorker", severity="critical"}' }
          - { value: 1, labels: '{alertname="AxiomDBCatalogUnreachable", severity="critical", instance="b"}' }
          - { value: 1, labels: '{alertname="AxiomDBDescriptorsHigh", severity="warning", instance="b"}' }
          - { value: 1, labels: '{alertname="AxiomDBCertificateExpiring", severity="critical", instance="b"}' }

  - name: clusters, seen by two workers
    interval: 1m
    input_series:
      - &gateway { series: "axiomdb_gateway_peers", values: "1x300" }
      - &worker { series: 'axiomdb_alerts_total{kind="quota.warning"}', values: "0+1x300" }
      - { series: 'axiomdb_cluster_up{instance="a", cluster="eu"}', values: "1x4 0x20" }
      - { series: 'axiomdb_cluster_up{instance="b", cluster="eu"}', values: "1x4 0x20" }
      - { series: 'axiomdb_cluster_up{instance="a", cluster="us"}', values: "0x25" }
      - { series: 'axiomdb_cluster_up{instance="b", cluster="us"}', values: "1x25" }
      - { series: 'axiomdb_cluster_failovers_total{instance="a", cluster="eu"}', values: "3x25" }
      - { series: 'axiomdb_cluster_failovers_total{instance="a", cluster="us"}', values: "0x9 1x15" }
      - { series: 'axiomdb_cluster_failovers_total{instance="b", cluster="us"}', values: "0x9 1x15" }
      - { series: 'axiomdb_cluster_connections{instance="b", cluster="us"}', values: "241x25" }
      - { series: 'axiomdb_cluster_max_connections{instance="b", cluster="us"}', values: "300x25" }
      - { series: 'axiomdb_cluster_connections{instance="b", cluster="asia"}', values: "241x25" }
      - { series: 'axiomdb_cluster_max_connections{instance="b", cluster="asia"}', values: "500x25" }
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBClusterDown", severity="critical", cluster="eu"}' }
          - { value: 1, labels: '{alertname="AxiomDBFailover", severity="warning", cluster="us"}' }
          - { value: 1, labels: '{alertname="AxiomDBConnectionsHigh", severity="warning", cluster="us"}' }

  - name: hosts
    interval: 1m
    input_series:
      - *gateway
      - *worker
      - { series: 'axiomdb_host_servers{instance="a", state="failed"}', values: "0x4 1x20" }
      - { series: 'axiomdb_host_servers{instance="b", state="failed"}', values: "0x19 1 0x5" }
      - { series: 'axiomdb_host_servers{instance="b", state="sleeping"}', values: "9x25" }
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBServerFailed", severity="critical", instance="a"}' }

  - name: gateways
    interval: 1m
    input_series:
      - *gateway
      - *worker
      - { series: 'axiomdb_gateway_refusals_total{instance="a", reason="internal"}', values: "_x10 1x60" }
      - { series: 'axiomdb_gateway_refusals_total{instance="b", reason="internal"}', values: "_x10 1x39 2x20" }
      - { series: 'axiomdb_gateway_refusals_total{instance="a", reason="wait_timeout"}', values: "0x2 1+1x20 21x50" }
      - { series: 'axiomdb_gateway_refusals_total{instance="a", reason="cluster_down"}', values: "0 0 50x70" }
      - { series: 'axiomdb_gateway_refusals_total{instance="a", reason="wrong_password"}', values: "0+9x70" }
      - { series: 'axiomdb_gateway_pool_waiting_clients{project_id="p", branch_id="stuck"}', values: "3x20 0x50" }
      - { series: 'axiomdb_gateway_pool_waiting_clients{project_id="p", branch_id="burst"}', values: "0x14 90x5 0x50" }
    promql_expr_test:
      - { eval_time: 7m, expr: *firing, exp_samples: [] }
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBGatewayFault", severity="warning", instance="a"}' }
          - { value: 1, labels: '{alertname="AxiomDBGatewayFault", severity="warning", instance="b"}' }
          - { value: 1, labels: '{alertname="AxiomDBClientsRefused", severity="warning", reason="wait_timeout"}' }
          - { value: 1, labels: '{alertname="AxiomDBClientsWaiting", severity="warning", project_id="p", branch_id="stuck"}' }
      - eval_time: 60m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBGatewayFault", severity="warning", instance="b"}' }

  - name: events
    interval: 1m
    input_series:
      - *gateway
      - *worker
      - { series: 'axiomdb_alerts_total{kind="disk.low"}', values: &once "0x9 1x80" }
      - { series: 'axiomdb_alerts_total{kind="quota.blocked"}', values: *once }
      - { series: 'axiomdb_alerts_total{kind="branch.failed"}', values: *once }
      - { series: 'axiomdb_alerts_total{kind="backup.failed"}', values: *once }
      - { series: 'axiomdb_alerts_total{kind="replication.slot_lost"}', values: *once }
      # A restart is no event.
      - { series: 'axiomdb_alerts_total{kind="project.failed"}', values: "4x9 0x80" }
    promql_expr_test:
      - { eval_time: 9m, expr: *firing, exp_samples: [] }
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBDiskLow", severity="critical"}' }
          - { value: 1, labels: '{alertname="AxiomDBQuota", severity="warning", kind="quota.blocked"}' }
          - { value: 1, labels: '{alertname="AxiomDBJobFailed", severity="warning", kind="branch.failed"}' }
          - { value: 1, labels: '{alertname="AxiomDBBackupFailed", severity="warning"}' }
          - { value: 1, labels: '{alertname="AxiomDBReplication", severity="warning", kind="replication.slot_lost"}' }
      - { eval_time: 75m, expr: *firing, exp_samples: [] }

  - name: the catalog's backup, of which one worker has not heard
    interval: 5m
    input_series:
      - { series: "axiomdb_gateway_peers", values: "1x340" }
      - { series: 'axiomdb_alerts_total{kind="disk.low"}', values: "0x340" }
      - { series: 'axiomdb_catalog_backup_timestamp_seconds{instance="a"}', values: "0x340" }
      - { series: 'axiomdb_catalog_backup_timestamp_seconds{instance="b"}', values: "3600x340" }
    promql_expr_test:
      - { eval_time: 26h30m, expr: *firing, exp_samples: [] }
      - eval_time: 27h30m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="AxiomDBCatalogBackupOld", severity="critical"}' }
