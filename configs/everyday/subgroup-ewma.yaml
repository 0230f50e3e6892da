# An EWMA of subgroup means. A CUSUM of them is the same spec with type cusum. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [weight]
    samples: 1500
    shifts: {at: 1301, size: 1}
monitors:
  weight:
    baseline: {first: 1000}
    subgroup: {size: 5}
    chart: {type: ewma, input: observations}  # without 'input', each subgroup's mean forecast error
    design:
      engine: {type: simulation, precision: 0.01}  # quicker than the default, 0.003
