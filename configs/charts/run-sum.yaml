# Run sums on a strongly autocorrelated process. The limit is 106 in the data's units, for an ARL of 380.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 201
    model: {type: arima, phi: 0.9, mean: 0, sigma: 1}
    samples: 300
    shifts: [{at: 201, size: 2}]
monitors:
  value:
    model: {type: arima, phi: 0.9, mean: 0, sigma: 1}
    chart: {type: run_sum, limit: 46.2}    # in standard deviations of the process, which are 2.294
    design:
      shift: {size: 2}
