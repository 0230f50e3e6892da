# Chin and Apley's second-order filter, with all three coefficients optimised for a step.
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
    chart: {type: second_order}
    design:
      arl0: 500
      shift: {size: 4, unit: innovation}
