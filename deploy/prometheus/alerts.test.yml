---
# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - name: a dead node is one alert, though it is unscraped, down and faulty for two others
    interval: 1m
    input_series:
      - {series: 'up{job="agentd", instance="a"}', values: 1x20}
      - {series: 'up{job="agentd", instance="c"}', values: 0x20}
      - {series: 'agentd_info{job="agentd", instance="a", node="a"}', values: 1x20}
      - {series: 'agentd_info{job="agentd", instance="b", node="b"}', values: 1x20}
      - {series: 'agentd_member_down{job="agentd", instance="a", node="c"}', values: 1x20}
      - series: agentd_state_probability{job="agentd", instance="a", node="c", state="faulty"}
        values: 0.99x20
      - series: agentd_state_probability{job="agentd", instance="b", node="c", state="faulty"}
        values: 0.99x20
      - {series: 'agentd_rejected_peers_total{job="agentd", instance="a"}', values: 0+1x20}
    promql_expr_test:
      - &only_c
        expr: ALERTS{alertstate="firing"}
        eval_time: 15m
        exp_samples:
          - labels: >-
              ALERTS{alertname="AgentdNodeBroken", alertstate="firing", severity="critical",
              job="agentd", node="c"}
            value: 1

  - name: a node that is cut off, and still scraped, cannot blame the rest
    interval: 1m
    input_series:
      - {series: 'agentd_info{job="agentd", instance="a", node="a"}', values: 1x20}
      - {series: 'agentd_info{job="agentd", instance="b", node="b"}', values: 1x20}
      - {series: 'agentd_info{job="agentd", instance="c", node="c"}', values: 1x20}
      - {series: 'agentd_member_down{job="agentd", instance="a", node="c"}', values: 1x20}
      - {series: 'agentd_member_down{job="agentd", instance="b", node="c"}', values: 1x20}
      - {series: 'agentd_member_down{job="agentd", instance="c", node="a"}', values: 1x20}
      - {series: 'agentd_member_down{job="agentd", instance="c", node="b"}', values: 1x20}
    promql_expr_test: [*only_c]

  - name: a node's verdict on itself is enough, unless it rests on no score
    interval: 1m
    input_series:
      - {series: 'agentd_info{job="agentd", instance="a", node="a"}', values: 1x20}
      - {series: 'agentd_info{job="agentd", instance="b", node="b"}', values: 1x20}
      - {series: 'agentd_info{job="agentd", instance="c", node="c"}', values: 1x20}
      - series: agentd_state_probability{job="agentd", instance="a", node="a", state="faulty"}
        values: 0.2x20
      - series: agentd_state_probability{job="agentd", instance="b", node="b", state="faulty"}
        values: 0.6x20
      - {series: 'agentd_node_scores{job="agentd", instance="b"}', values: 0x20}
      - series: agentd_state_probability{job="agentd", instance="c", node="c", state="accuser"}
        values: 0.9x20
    promql_expr_test: [*only_c]

  - name: troubles of the whole cluster are one alert each
    interval: 1m
    input_series:
      - {series: 'up{job="agentd-lab", instance="x"}', values: 0x20}
      - {series: 'up{job="agentd-lab", instance="y"}', values: 0x20}
      - {series: 'agentd_phase{job="agentd", instance="a", phase="converged"}', values: 0x20}
      - {series: 'agentd_phase{job="agentd", instance="b", phase="converged"}', values: 0x20}
      - {series: 'agentd_rejected_peers_total{job="agentd", instance="a"}', values: 0+1x20}
      - {series: 'agentd_rejected_peers_total{job="agentd", instance="b"}', values: 0+1x20}
      - series: agentd_certificate_expiry_timestamp_seconds{job="agentd", instance="a"}
        values: 2592600x20
      - series: agentd_certificate_expiry_timestamp_seconds{job="agentd", instance="b"}
        values: 2592600x20
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="AgentdUnreachable"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="AgentdUnreachable"}', value: 1}
          - {labels: '{alertname="AgentdNotConverging"}', value: 1}
          - {labels: '{alertname="AgentdRejectingPeers"}', value: 1}
          - {labels: '{alertname="AgentdCertificateExpiring"}', value: 1}

  - name: a finding is one alert in place of its hosts', and a minority has no vote
    interval: 1m
    input_series:
      - {series: 'agentd_minority{instance="a"}', values: 0x9}
      - {series: 'agentd_minority{instance="c"}', values: 1x9}
      - series: 'agentd_finding{instance="a", about="group", name="rack=r2", problem="unreachable"}'
        values: 1x9
      - series: 'agentd_finding{instance="c", about="host", name="a", problem="unreachable"}'
        values: 1x9
      - {series: 'agentd_info{instance="a", node="a"}', values: 1x9}
      - {series: 'agentd_member_down{instance="a", node="c"}', values: 1x9}
      - series: 'agentd_finding_node{instance="a", about="group", name="rack=r2", node="c"}'
        values: 1x9
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="AgentdFinding"}', value: 1}
    alert_rule_test:
      - alertname: AgentdFinding
        eval_time: 5m
        exp_alerts:
          - exp_labels: {about: group, name: rack=r2, severity: critical}
            exp_annotations:
              summary: "rack=r2: unreachable"
              description: agentctl findings, on any healthy node, gives the figures and the hosts.

  - name: a link is a warning, and a finding whose problem changes goes on firing
    interval: 1m
    input_series:
      - {series: 'agentd_minority{instance="a"}', values: 0x9}
      - series: 'agentd_finding{instance="a", about="link", name="a <-> b", problem="loss"}'
        values: 1x9
      - series: 'agentd_finding{instance="a", about="host", name="c", problem="loss"}'
        values: 1x4 stale
      - series: 'agentd_finding{instance="a", about="host", name="c", problem="unreachable"}'
        values: _x5 1x4
    alert_rule_test:
      - alertname: AgentdFinding
        eval_time: 5m
        exp_alerts:
          - exp_labels: {about: link, name: a <-> b, severity: warning}
            exp_annotations:
              summary: "a <-> b: loss"
              description: agentctl findings, on any healthy node, gives the figures and the hosts.
          - exp_labels: {about: host, name: c, severity: critical}
            exp_annotations:
              summary: "c: unreachable"
              description: agentctl findings, on any healthy node, gives the figures and the hosts.

  - name: the survivors of a power cut are believed when nobody else is left
    interval: 1m
    input_series:
      - {series: 'agentd_minority{instance="a"}', values: 1x9}
      - {series: 'agentd_minority{instance="b"}', values: 1x9}
      - series: 'agentd_finding{instance="a", about="host", name="c", problem="unreachable"}'
        values: 1x9
      - series: 'agentd_finding{instance="b", about="host", name="c", problem="unreachable"}'
        values: 1x9
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="AgentdFinding"}', value: 1}

  - name: two halves that blame each other are one alert
    interval: 1m
    input_series:
      - {series: 'agentd_minority{instance="a"}', values: 1x9}
      - {series: 'agentd_minority{instance="b"}', values: 1x9}
      - series: 'agentd_finding{instance="a", about="host", name="b", problem="unreachable"}'
        values: 1x9
      - series: 'agentd_finding{instance="b", about="host", name="a", problem="unreachable"}'
        values: 1x9
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="AgentdSplit"}', value: 1}
