# A CUSUM matched to the trace of a step. Leave out its "shift" to have the expected size tuned.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 4, unit: innovation}]
monitors:
  value:
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    chart: {type: matched_cusum, shift: {size: 3, unit: innovation}}
    design:
      arl0: 370
      shift: {size: 4, unit: innovation}
