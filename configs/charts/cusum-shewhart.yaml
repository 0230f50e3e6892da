# A CUSUM with a Shewhart limit, on a tag that wanders. A step shows in one residual, and a plain CUSUM misses it.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: ima, lambda: 0.9, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 6}]
monitors:
  value:
    model: {type: ima, lambda: 0.9, sigma: 1}
    chart: {type: cusum_shewhart, k: 0.5}
    design:
      arl0: 1000
      shift: {size: 5}
