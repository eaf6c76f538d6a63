# Merge this into /etc/prometheus/prometheus.yml, and put alerts.yml beside it.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The rules and the dashboard know the job by this name.
  - job_name: axiomdb
    static_configs:
      # The --metrics-listen of each process. The units use 9460 for serve and gateway, 9461 for control and 9462 for worker.
      - targets: ["127.0.0.1:9460"]
