# Wieringa's modified residuals, from which a step does not fade.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 2.5}]
monitors:
  value:
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    chart: {type: modified_residual, lambda: 0.05}
    design:
      arl0: 1000
