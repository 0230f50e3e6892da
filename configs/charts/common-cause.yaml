# The model's forecasts against limits: where has the process wandered to?
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 3}]
monitors:
  value:
    model: {type: arima, phi: [0.9], mean: 50, sigma: 1}
    chart: {type: common_cause}
    design:
      arl0: 1000
