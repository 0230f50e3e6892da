# A one-sided CUSUM with a head start. k is designed for the shift, and the limit for the false-alarm rate.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: [0.5], mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 1.5}]
monitors:
  value:
    model: {type: arima, phi: [0.5], mean: 50, sigma: 1}
    chart: {type: cusum, sides: upper, head_start: 2}
    design:
      arl0: 1000
      shift: {size: 1.5}
