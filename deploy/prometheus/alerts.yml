---
# One cause raises one alert, however many nodes report it and however many hosts it affects.
groups:
  - name: agentd
    rules:
      # The daemons whose findings count: those that reach a majority, or if there are none, all.
      - record: instance:agentd_votes:bool
        expr: |
          group by (job, instance) (
            agentd_minority == 0 or on (job) agentd_minority
          )

      # The findings that most of them share. The problem is left out, so that a lossy host that
      # then dies is still the same alert.
      - record: finding:agentd_agreed:count
        expr: |
          count by (job, about, name, check) (
            agentd_finding and on (job, instance) instance:agentd_votes:bool
          ) > on (job) group_left () count by (job) (instance:agentd_votes:bool) / 2

      - record: finding:agentd_warning:bool
        expr: |
          group by (job, about, name, check) (
            (agentd_finding{about="link"} or agentd_finding{problem="missing"})
              and on (job, instance) instance:agentd_votes:bool
          )

      - alert: AgentdFinding
        expr: finding:agentd_agreed:count unless finding:agentd_warning:bool
        for: 15s
        labels:
          severity: critical
        annotations: &finding
          summary: >-
            {{ $labels.name }}:
            {{ with printf
            "topk(1, count by (problem) (agentd_finding{job=%q, name=%q, check=%q}))"
            $labels.job $labels.name $labels.check | query -}}
            {{ . | first | label "problem" }}{{ end }}
            {{- with $labels.check }} {{ . }}{{ end }}
          description: agentctl findings, on any healthy node, gives the figures and the hosts.

      - alert: AgentdFinding
        expr: finding:agentd_agreed:count and finding:agentd_warning:bool
        for: 15s
        labels:
          severity: warning
        annotations: *finding

      # Each half blames the other, so no finding has most of the votes.
      - alert: AgentdSplit
        expr: min by (job) (agentd_minority) == 1 unless on (job) finding:agentd_agreed:count
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: The cluster has split, and no part holds a majority

      # One series for each daemon and each node that it finds faulty, an accuser, or down.
      # A node that no score touches has only the prior, which is no finding.
      - record: instance_node:agentd_blames:bool
        expr: |
          group by (job, instance, node) (
            sum without (state) (agentd_state_probability{state=~"faulty|accuser"}) > 0.5
              unless on (job, instance, node) (
                agentd_info and on (job, instance) sum by (job, instance) (agentd_node_scores) == 0
              )
            or agentd_member_down == 1
          )

      # A node that is cut off blames all the others, so it takes most of the scraped daemons,
      # or the node's own word. The only labels are job and node: a second symptom of the
      # same machine is the same alert. A host that a finding covers is left to AgentdFinding.
      - alert: AgentdNodeBroken
        expr: |
          (
            count by (job, node) (instance_node:agentd_blames:bool)
              > on (job) group_left () count by (job) (agentd_info) / 2
            or
            count by (job, node) (
              instance_node:agentd_blames:bool and on (job, instance, node) agentd_info
            )
          ) unless on (job, node) (
            agentd_finding_node{about!="link"}
              and on (job, about, name, check) finding:agentd_agreed:count
          )
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.node }} is faulty, down, or accusing healthy nodes"
          description: "Ask any node why, with agentctl explain or on its page."

      - alert: AgentdNotConverging
        expr: avg by (job) (agentd_phase{phase="converged"}) < 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Most nodes have not converged for ten minutes
          description: agentctl status says what a node is waiting for.

      - alert: AgentdRejectingPeers
        expr: |
          sum by (job) (increase(agentd_rejected_peers_total[5m])) > 0
            unless on (job) ALERTS{alertname=~"AgentdNodeBroken|AgentdFinding"}
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A peer keeps being refused
          description: agentctl status names it, and says whether its CA or its model differs.

      - alert: AgentdCertificateExpiring
        expr: min by (job) (agentd_certificate_expiry_timestamp_seconds) - time() < 30 * 86400
        labels:
          severity: warning
        annotations:
          summary: "A certificate expires in {{ $value | humanizeDuration }}"

      # One dead target is left to the rules above. With all dead, nobody is left to report it.
      - alert: AgentdUnreachable
        expr: max by (job) (up{job=~"agentd.*"}) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No node of the cluster can be scraped
