# The standard deviations of subgroups of ten correlated samples. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [weight]
    samples: 1500
    shifts: {at: 1301, type: variance, size: 4}
monitors:
  weight:
    baseline: {first: 1000}
    subgroup: {size: 10}
    chart: {type: stdev}
    design:
      arl0: 200
      engine: {type: simulation, precision: 0.01}  # quicker than the default, 0.003
