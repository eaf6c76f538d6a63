# /etc/patroni/config.yml, the same on every machine of a cluster. patroni.env has the rest.
scope: axiomdb

# Not etcd3: there, Patroni 3.0.2 (Debian 12) renews the leader key without checking whose it is. A primary that
# wakes from a freeze can take it back, and all that was committed since the failover is then discarded.
etcd:
  protocol: https

restapi:
  # Anyone may read a node's state. A switchover, a restart and the calls of failsafe_mode take a certificate.
  verify_client: optional

# Read once, when the cluster is created. Change it later with: patronictl edit-config
bootstrap:
  initdb:
    - data-checksums
    - encoding: UTF8
    - locale: C.UTF-8
  dcs:
    # A machine that dies is replaced after ttl seconds, a PostgreSQL that dies within loop_wait.
    ttl: 20
    loop_wait: 2
    retry_timeout: 8
    primary_start_timeout: 0
    # A commit is acknowledged once the standby has it, and only that standby is promoted.
    synchronous_mode: true
    # While there is no standby, the primary commits alone. With true, writes wait for one.
    synchronous_mode_strict: false
    # The primary stays while etcd is down, if it reaches all other nodes.
    failsafe_mode: true
    postgresql:
      use_pg_rewind: true
      parameters:
        max_connections: 300
        wal_keep_size: 1GB
        # A standby that stays away must not fill the primary's disk.
        max_slot_wal_keep_size: 20GB

postgresql:
  authentication:
    superuser: { username: postgres, sslmode: verify-full }
    replication: { username: replicator, sslmode: verify-full }
  basebackup:
    checkpoint: fast
  parameters:
    unix_socket_directories: ""
    ssl: "on"
    # Relative to the data folder.
    ssl_cert_file: ../tls/server.crt
    ssl_key_file: ../tls/server.key
    # The locks of a worker whose machine has died are free again after half a minute.
    tcp_keepalives_idle: 15
    tcp_keepalives_interval: 5
    tcp_keepalives_count: 3
  pg_hba:
    - hostssl all all all scram-sha-256
    - hostssl replication replicator all scram-sha-256
