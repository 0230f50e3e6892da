# Trigg's smoothed tracking signal, which shows a forecast that lags behind a drift.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: ima, lambda: 0.3, sigma: 1}
    samples: 500
    shifts: [{at: 401, type: ramp, size: 0.5}]
monitors:
  value:
    model: {type: ima, lambda: 0.3, sigma: 1}
    chart: {type: tracking_signal, form: smoothed, alpha: 0.1}
    design:
      arl0: 370
      shift: {type: ramp, size: 0.5}
