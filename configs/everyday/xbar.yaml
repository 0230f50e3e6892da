# Means of subgroups of five, with limits that allow for correlation within and between the subgroups. The
# data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [weight]
    samples: 1500
    shifts: {at: 1301, size: 2}
monitors:
  weight:
    baseline: {first: 1000}
    subgroup: {size: 5}  # or {by: lot}
    chart: {type: xbar}
    design:
      arl0: 370  # counts subgroups
      engine: {type: simulation, precision: 0.01}  # quicker than the default, 0.003
