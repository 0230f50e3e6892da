# Atienza's level shift chart: the mean of the step's estimates over the last 50 change times.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: 0.5, mean: 0, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 1}]
monitors:
  value:
    baseline: {first: 300}
    model: {type: arima, phi: 0.5, mean: 0, sigma: 1}
    chart: {type: level_shift, statistic: mean, window: 50}    # or statistic: largest
    design:
      shift: {size: 1}
