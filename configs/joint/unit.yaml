# One monitor for a whole unit. Its one alarm names the tag that moved. The data is simulated.
sources:
  plant:
    type: simulate
    model: {type: arima, phi: 0.8, mean: 50, sigma: 1}
    fields: [TI_101, TI_102, TI_103, FI_201, FI_202, PI_301]
    samples: 1500
    interval: 1m
    shifts: [{field: FI_202, at: 1200, size: -4}]

monitors:
  reactor:
    fields: "*"
    joint: true
    baseline: {first: 800}
    design: {false_alarm_every: 30d, guarantee: 0.9}
