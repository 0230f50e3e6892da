# Many tags from a few lines: patterns, defaults, variables and routing. The data is simulated.
version: 1

sources:
  plant:
    type: simulate
    model: {type: ar1_noise, phi: 0.9, psi: 0.6, mean: 50, process_sigma: 2}
    fields: [TI_101, TI_102, TI_103, FI_201, FI_202]
    samples: 1500
    interval: 1m
    shifts: [{field: FI_202, at: 1200, size: -4}]

defaults:
  baseline: {first: 800}
  design:
    false_alarm_every: ${FALSE_ALARM_EVERY:-30d}    # for each tag

monitors:
  temperature:
    fields: ["TI_*"]             # gives temperature/TI_101, temperature/TI_102, ...
  flow:
    fields: ["FI_*"]
    severity: critical
    design: {shift: {size: 2}}   # merged with the default design

sinks:
  screen: {type: console}
  urgent: {type: jsonl, path: urgent.jsonl, severity: critical, events: [raised]}
