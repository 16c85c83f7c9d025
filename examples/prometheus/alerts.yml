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

      - alert: LatencyRowsLeftOut
        # A producer whose clock is wrong has its rows left out, and it may be the slow one.
        expr: delta(halfwidth_rows_left_out{model="latency"}[5m]) > 0.01 * delta(halfwidth_rows{model="latency"}[5m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Over 1% of the rows are being left out, for a missing value or for their time.

      - alert: LatencyNotReported
        # Only rows move a window, so a silent producer leaves the last answer standing.
        expr: changes(halfwidth_rows{model="latency"}[5m]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: No rows have come for five minutes.
