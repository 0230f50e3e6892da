# Jiang's ARMA chart of the observations, tuned by its signal-to-noise ratios.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: arima, phi: [0.475], mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 1.5}]
monitors:
  value:
    model: {type: arima, phi: [0.475], mean: 50, sigma: 1}
    chart: {type: arma}
    design:
      method: snr                     # without this, it is tuned by its exact run lengths
      arl0: 1000
      shift: {size: 1}
