# Prometheus alert rules for the output of `kirkman metrics`.
groups:
  - name: kirkman
    rules:
      - alert: KirkmanDown
        expr: kirkman_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon of {{ $labels.array }} is not serving"

      - alert: KirkmanFailed
        expr: kirkman_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.array }} has failed: bring members back"

      - alert: KirkmanNoMargin
        expr: kirkman_tolerated_failures == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.array }} may not survive another failure"

      - alert: KirkmanLostBlocks
        expr: kirkman_lost_blocks > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.array }} has {{ $value }} unreadable blocks"

      - alert: KirkmanNoSpace
        expr: kirkman_no_space == 1
        labels: {severity: critical}
        annotations:
          summary: "The storage under the members of {{ $labels.array }} is full"

      - alert: KirkmanDiskOut
        expr: kirkman_disk_state{state=~"failed|missing|stale"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.array }} is {{ $labels.state }}"

      - alert: KirkmanHotSpareUseless
        expr: kirkman_hot_spare_state{state=~"missing|unusable"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The hot spare {{ $labels.path }} of {{ $labels.array }} is {{ $labels.state }}"

      - alert: KirkmanWarning
        expr: kirkman_warnings{kind!="hot-spare"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.array }} has a warning of the kind {{ $labels.kind }}: see kirkman status"

      - alert: KirkmanDiskErrors
        expr: >
          increase(kirkman_disk_checksum_errors_total[1h]) + increase(kirkman_disk_read_errors_total[1h])
          + increase(kirkman_disk_write_errors_total[1h]) + increase(kirkman_disk_flush_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.array }} has had errors in the last hour"

      - alert: KirkmanDiskSlow
        expr: kirkman_disk_slow == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.array }} is slow"

      - alert: KirkmanTaskPaused
        expr: kirkman_task_paused == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.task }} of {{ $labels.array }} is paused: see kirkman status"

      - alert: KirkmanScrubOverdue
        expr: >
          time() - kirkman_scrub_finished_timestamp_seconds > 45 * 86400
          and (kirkman_scrub_finished_timestamp_seconds > 0 or kirkman_uptime_seconds > 45 * 86400)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.array }} has not been scrubbed for 45 days"
