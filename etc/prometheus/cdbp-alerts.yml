# Alert rules for cdbp-planner. List this file under rule_files, and scrape every planner in one
# job. The manual's page on monitoring tells what to do about each alert.
groups:
  - name: cdbp
    rules:
      - alert: CDBPNoLeader
        expr: max(cdbp_leader) == 0 or absent(cdbp_leader)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No planner leads, so changes to leases are not planned.
      - alert: CDBPPlanStale
        expr: min by (job) (cdbp_plan_age_seconds) > 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The plan no longer follows its sources. Run cdbp check.
      - alert: CDBPSourceFailing
        expr: sum by (job, source) (increase(cdbp_source_errors_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The planner cannot read its {{ $labels.source }}. Run cdbp check.
      - alert: CDBPPlannerFailing
        expr: increase(cdbp_cycle_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The store, the lock or the solver keeps failing. Read the planner's log.
      - alert: CDBPUnplacedVMs
        expr: max by (job) (cdbp_unplaced_vms + cdbp_refused_changes) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The hosts cannot hold every reservation. Run cdbp show.
      - alert: CDBPOverbooked
        expr: max by (job) (cdbp_overbooked_hosts) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Blazar has promised more than a host has. Run cdbp show.
      - alert: CDBPDegradedLeases
        expr: max by (job) (cdbp_degraded_leases) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Leases lack slots. Run cdbp check, then cdbp explain.
      - alert: CDBPUnfinishedEnds
        expr: max by (job) (cdbp_unfinished_ends) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Leases have failed to end, and keep their room. Run cdbp check, then cdbp explain.
      - alert: CDBPOverstay
        expr: max by (job) (cdbp_overstaying_vms) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: VMs have outlived their reservations. Run cdbp show.
      - alert: CDBPDeviations
        expr: max by (job) (increase(cdbp_deviations_total[30m])) > 5
        labels: {severity: warning}
        annotations:
          summary: Reserved VMs keep missing their planned hosts. Run cdbp check on nova.conf.
