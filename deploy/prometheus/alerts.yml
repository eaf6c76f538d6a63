# Alert rules for one AxiomDB installation. docs/operating/runbook.md says what to do about each.
groups:
  - name: axiomdb-availability
    rules:
      - alert: AxiomDBProcessDown
        expr: up{job="axiomdb"} == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: AxiomDBNoGateway
        expr: absent(axiomdb_gateway_peers)
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No gateway is running." }
      - alert: AxiomDBNoWorker
        expr: absent(axiomdb_alerts_total)
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "No worker is running." }
      - alert: AxiomDBCatalogUnreachable
        expr: axiomdb_catalog_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot reach the catalog." }
      - alert: AxiomDBClusterDown
        expr: max by (cluster) (axiomdb_cluster_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No worker can use the cluster {{ $labels.cluster }}." }
      - alert: AxiomDBServerFailed
        expr: sum by (instance) (axiomdb_host_servers{state="failed"}) > 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "A branch's server on {{ $labels.instance }} does not start." }
      - alert: AxiomDBFailover
        expr: max by (cluster) (increase(axiomdb_cluster_failovers_total[30m])) > 0
        labels: { severity: warning }
        annotations: { summary: "The cluster {{ $labels.cluster }} has a new primary." }
      - alert: AxiomDBCertificateExpiring
        expr: axiomdb_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "The certificate of {{ $labels.instance }} has less than 7 days left." }
      - alert: AxiomDBGatewayFault
        # A reason's series begins with its first refusal, which increase() does not see.
        expr: >-
          sum by (instance) (
            increase(axiomdb_gateway_refusals_total{reason="internal"}[30m]) > 0
            or axiomdb_gateway_refusals_total{reason="internal"} unless axiomdb_gateway_refusals_total offset 30m
          )
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} ended a session because of a fault of its own." }

  - name: axiomdb-capacity
    rules:
      - alert: AxiomDBClientsRefused
        expr: >-
          sum by (reason) (
            rate(axiomdb_gateway_refusals_total{reason=~"wait_timeout|connection_cap|cluster_full|cluster_down|no_memory|server_failed|untrusted_proxy"}[2m])
          ) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Gateways keep refusing clients: {{ $labels.reason }}." }
      - alert: AxiomDBClientsWaiting
        expr: sum by (project_id, branch_id) (axiomdb_gateway_pool_waiting_clients) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Clients of {{ $labels.branch_id }} in {{ $labels.project_id }} keep waiting for a backend." }
      - alert: AxiomDBConnectionsHigh
        expr: max by (cluster) (axiomdb_cluster_connections / axiomdb_cluster_max_connections) > 0.8
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "The cluster {{ $labels.cluster }} uses over 80% of max_connections." }
      - alert: AxiomDBDescriptorsHigh
        expr: process_open_fds{job="axiomdb"} / process_max_fds > 0.8
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} uses over 80% of its file descriptors." }

  # But for the last, these report an event. They end after an hour, whether or not its cause has.
  - name: axiomdb-data
    rules:
      - alert: AxiomDBDiskLow
        expr: sum(increase(axiomdb_alerts_total{kind="disk.low"}[1h])) > 0
        labels: { severity: critical }
        annotations: { summary: "The disk of a data folder or a host is nearly full." }
      - alert: AxiomDBQuota
        expr: sum by (kind) (increase(axiomdb_alerts_total{kind=~"quota.exceeded|quota.blocked"}[1h])) > 0
        labels: { severity: warning }
        annotations: { summary: "A project is over its storage quota: {{ $labels.kind }}." }
      - alert: AxiomDBJobFailed
        expr: sum by (kind) (increase(axiomdb_alerts_total{kind=~"branch.failed|project.failed"}[1h])) > 0
        labels: { severity: warning }
        annotations: { summary: "A job was given up, or a server does not start: {{ $labels.kind }}." }
      - alert: AxiomDBBackupFailed
        expr: sum(increase(axiomdb_alerts_total{kind="backup.failed"}[1h])) > 0
        labels: { severity: warning }
        annotations: { summary: "A backup failed, or an archive is damaged." }
      - alert: AxiomDBReplication
        expr: sum by (kind) (increase(axiomdb_alerts_total{kind=~"replication.slot_lost|replication.identity_missing"}[1h])) > 0
        labels: { severity: warning }
        annotations: { summary: "A replication slot was given up, or a published table cannot be updated: {{ $labels.kind }}." }
      - alert: AxiomDBCatalogBackupOld
        expr: time() - max(axiomdb_catalog_backup_timestamp_seconds) > 24 * 3600
        # A new installation has none for its first hour.
        for: 2h
        labels: { severity: critical }
        annotations: { summary: "The catalog has no backup from the last day." }
