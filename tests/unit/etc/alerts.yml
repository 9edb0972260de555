# For promtool test rules. The series ALERTS names every alert that fires.
rule_files: [../../../etc/prometheus/cdbp-alerts.yml]
tests:
  - name: a leader and a standby at work, with one failed reading and one deviation
    interval: 1m
    input_series:
      - {series: 'cdbp_leader{instance="a"}', values: 1+0x30}
      - {series: 'cdbp_leader{instance="b"}', values: 0+0x30}
      - {series: 'cdbp_plan_age_seconds{instance="a"}', values: 4+0x30}
      - {series: 'cdbp_plan_age_seconds{instance="b"}', values: 900+0x30}
      - {series: 'cdbp_source_errors_total{source="leases"}', values: 0+0x10 1+0x20}
      - {series: cdbp_cycle_errors_total, values: 0+0x10 1+0x20}
      - {series: cdbp_deviations_total, values: 0+0x10 1+0x20}
      - {series: cdbp_unplaced_vms, values: 0+0x30}
      - {series: cdbp_refused_changes, values: 0+0x30}
      - {series: cdbp_overbooked_hosts, values: 0+0x30}
      - {series: cdbp_overstaying_vms, values: 0+0x20 1+0x10}
      - {series: cdbp_degraded_leases, values: 0+0x22 1+0x8}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples: []
  - name: no planner runs
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: *firing
        eval_time: 11m
        exp_samples: [{labels: '{alertname="CDBPNoLeader"}', value: 1}]
  - name: everything is wrong
    interval: 1m
    input_series:
      - {series: cdbp_leader, values: 0+0x30}
      - {series: cdbp_plan_age_seconds, values: 0+60x30}
      - {series: 'cdbp_source_errors_total{source="leases"}', values: 0+12x30}
      - {series: cdbp_cycle_errors_total, values: 0+12x30}
      - {series: cdbp_deviations_total, values: 0+1x30}
      - {series: cdbp_unplaced_vms, values: 2+0x30}
      - {series: cdbp_refused_changes, values: 0+0x30}
      - {series: cdbp_overbooked_hosts, values: 1+0x30}
      - {series: cdbp_overstaying_vms, values: 1+0x30}
      - {series: cdbp_degraded_leases, values: 1+0x30}
      - {series: cdbp_unfinished_ends, values: 1+0x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="CDBPNoLeader"}', value: 1}
          - {labels: '{alertname="CDBPPlanStale"}', value: 1}
          - {labels: '{alertname="CDBPSourceFailing"}', value: 1}
          - {labels: '{alertname="CDBPPlannerFailing"}', value: 1}
          - {labels: '{alertname="CDBPUnplacedVMs"}', value: 1}
          - {labels: '{alertname="CDBPOverbooked"}', value: 1}
          - {labels: '{alertname="CDBPOverstay"}', value: 1}
          - {labels: '{alertname="CDBPDegradedLeases"}', value: 1}
          - {labels: '{alertname="CDBPUnfinishedEnds"}', value: 1}
          - {labels: '{alertname="CDBPDeviations"}', value: 1}
