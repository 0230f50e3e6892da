# Zhang's EWMAST chart: an EWMA of the observations, with limits from their sample autocorrelations.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 1101
    model: {type: arima, phi: [0.7], theta: [0.2], mean: 50, sigma: 1}
    samples: 1200
    shifts: [{at: 1101, size: 2}]
monitors:
  value:
    baseline: {first: 1000}
    model: {type: empirical}          # no ARMA fit
    chart: {type: ewma, input: observations, lambda: 0.2}
