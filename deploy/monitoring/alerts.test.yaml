# Run it with `promtool test rules alerts.test.yaml`. Each series has one sample a minute.

rule_files: [alerts.yaml]

tests:
  - name: a healthy server raises nothing, nor does another program that is down
    interval: 1m
    input_series:
      - { series: 'up{job="a", instance="1"}', values: 1x40 }
      - { series: 'up{job="other", instance="2"}', values: 0x40 }
      - { series: 'keyward_ready{job="a", instance="1"}', values: 1x40 }
      - { series: 'keyward_feed_lag_seconds{job="a", instance="1"}', values: 0.2x40 }
      - { series: 'keyward_unavailable_answers_total{job="a", instance="1"}', values: 7x40 }
      - { series: 'keyward_redis_up{job="a", instance="1"}', values: 1x40 }
      - { series: 'keyward_redis_evictions_total{job="a", instance="1"}', values: 3x40 }
      - { series: 'keyward_outbox_depth{job="a", outbox="mail"}', values: 2x20 0 2x20 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 39m, exp_samples: [] }

  - name: the first 503 counts, also if it came before the first scrape
    interval: 1m
    input_series:
      - { series: 'keyward_unavailable_answers_total{instance="old"}', values: 0x19 1x20 }
      - { series: 'keyward_unavailable_answers_total{instance="new"}', values: _x20 4x20 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 19m, exp_samples: [] }
      - expr: count by (instance) (ALERTS{alertname="KeywardUnavailable", alertstate="firing"})
        eval_time: 20m
        exp_samples: [{ labels: '{instance="old"}', value: 1 }, { labels: '{instance="new"}', value: 1 }]
      - { expr: ALERTS, eval_time: 27m, exp_samples: [] }

  - name: each other fault raises its alert
    interval: 1m
    input_series:
      - { series: 'up{job="a", instance="1"}', values: 1x5 0x35 }
      - { series: 'keyward_ready{job="a", instance="1"}', values: 1x5 }
      - { series: 'keyward_ready{job="a", instance="2"}', values: 0x40 }
      - { series: 'keyward_feed_lag_seconds{instance="2"}', values: 0+60x40 }
      - { series: 'keyward_endpoint_up{api="a", endpoint="http://b"}', values: 0x40 }
      - { series: 'keyward_redis_up{instance="2"}', values: 0x40 }
      - { series: 'keyward_redis_evictions_total{instance="2"}', values: 0x30 5x10 }
      - { series: 'keyward_outbox_depth{job="a", instance="2", outbox="mail"}', values: 2x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - { labels: '{alertname="KeywardDown"}', value: 1 }
          - { labels: '{alertname="KeywardNotReady"}', value: 1 }
          - { labels: '{alertname="KeywardFeedLagging"}', value: 1 }
          - { labels: '{alertname="KeywardEndpointDown"}', value: 1 }
          - { labels: '{alertname="KeywardRedisDown"}', value: 1 }
          - { labels: '{alertname="KeywardRedisEvicting"}', value: 1 }
          - { labels: '{alertname="KeywardOutboxStuck"}', value: 1 }
