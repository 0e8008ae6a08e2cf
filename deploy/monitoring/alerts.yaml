# Prometheus alerts for Keyward. List this file under `rule_files`. See docs/monitoring.md.

groups:
  - name: keyward
    rules:
      - alert: KeywardDown
        # Any target that has had Keyward's metrics lately, whatever its job is called.
        expr: up == 0 and on (job, instance) present_over_time(keyward_ready[1d])
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: KeywardNotReady
        expr: keyward_ready == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost its database, or a Redis that it requires."

      - alert: KeywardFeedLagging
        expr: keyward_feed_lag_seconds > 5
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read the database, and hears of no revocation."

      - alert: KeywardUnavailable
        # The second part is for the 503s that came before a new server's first scrape.
        expr: >-
          increase(keyward_unavailable_answers_total[5m]) > 0
          or (keyward_unavailable_answers_total > 0 unless last_over_time(keyward_unavailable_answers_total[1h] offset 5m))
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has answered 503: an outage, a full disk or too much load."

      - alert: KeywardEndpointDown
        expr: keyward_endpoint_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.endpoint }} fails the health check of the API {{ $labels.api }}."

      - alert: KeywardRedisDown
        expr: keyward_redis_up == 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis, so its limits are not exact."

      - alert: KeywardRedisEvicting
        expr: increase(keyward_redis_evictions_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Redis evicts keys. Give it more memory, and set maxmemory-policy to noeviction."

      - alert: KeywardOutboxStuck
        expr: max by (job, outbox) (keyward_outbox_depth) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.outbox }} outbox does not empty. A mail server, a provider or a portal keeps failing."
