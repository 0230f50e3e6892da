# A filter with given weights, newest first: the trace of a spike in these residuals, backwards.
# Leave out "impulse" to have the weights optimised.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, type: spike, size: 5, unit: innovation}]
monitors:
  value:
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    chart: {type: linear_filter, impulse: [-0.9, 1]}
    design:
      arl0: 1000
      shift: {type: spike, size: 4, unit: innovation}
