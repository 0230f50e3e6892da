# Costs choose the subgroup's size, its interval and the limit; `spcflow design` shows them. The data is
# simulated, and neighbouring bottles are correlated.
sources:
  line:
    type: simulate
    model: {type: arima, phi: [0.3], mean: 250, sigma: 8}
    fields: [strength]
    samples: 600
    shifts: {at: 551, size: 2}
monitors:
  strength:
    baseline: {first: 400}
    model: {type: arima, order: [1, 0, 0]}
    chart: {type: xbar}
    design: {shift: {size: 2}}
    costs:
      upset_every: 20h
      upset_per_hour: 100
      false_alarm: 50
      search: 25
      search_time: 1h
      per_subgroup: 1
      per_sample: 0.1
      sample_time: 1m
