---
# Use one job for each cluster: the rules in alerts.yml tell clusters apart by `job`.
global:
  scrape_interval: 5s
  scrape_timeout: 4s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: agentd
    static_configs:
      # The [http] listen address of every node. To use a host name here, list it in
      # that node's [http] hosts.
      - targets:
          - 127.0.0.1:7948
