# Alerts on a model named `latency`: a mean of `ms`, with the quantile 0.99 and a window of five minutes.
groups:
  - name: halfwidth
    rules:
      - alert: SlowRequests
        # Even the lower end of an interval that may be looked at all the time is too high, so this is not noise.
        expr: halfwidth_anytime_lower{model="latency", parameter="ms[q=0.99]"} > 200
        labels:
          severity: page
        annotations:
          summary: 'The p99 of the last five minutes is at least {{ $value | printf "%.0f" }} ms.'

      - alert: LatencyUnknown
        # Too few rows give no interval, and nor does a sudden change while the window spans it.
        expr: halfwidth_rows{model="latency"} unless on (model) halfwidth_anytime_lower{parameter="ms[q=0.99]"}
        for: 6m
        labels:
          severity: warning
        annotations:
          summary: There has been no interval for the p99 for more than a window.

      - alert: LatencyNotReported
        # Only rows move a window, so a silent producer leaves the last answer standing.
        expr: changes(halfwidth_rows{model="latency"}[5m]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: No rows have come for five minutes.
