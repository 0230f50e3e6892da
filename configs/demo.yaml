# What `make demo` runs: two charts on the same simulated pressure, which wanders as plant tags do.
# There is one real upset, from sample 2701 to 2850.
version: 1

sources:
  tank:
    type: simulate
    model: {type: arima, phi: [0.8], mean: 4.0, sigma: 0.03}
    fields: [pressure]
    samples: 3000
    interval: 1m
    seed: 1
    shifts: [{at: 2701, until: 2850, size: 0.25, unit: data}]

defaults:                        # for both monitors
  field: pressure
  unit: bar
  baseline: {first: 1000}        # learn from the first 1,000 samples, then watch

monitors:
  ordinary:                      # the textbook individuals chart, which takes samples as independent
    model: {type: iid}
    chart: {type: shewhart, limit: 3}
    clear_when: quiet
  pressure:                      # ours, by default a fitted ARIMA model, and a CUSUM of its forecast errors
    design:
      false_alarm_every: 30d
      shift: {size: 0.25, unit: data}

sinks:
  screen: {type: console, monitors: [pressure]}   # the ordinary chart's alarms are counted at the end
