# An EWMA with start-up limits, tuned for two shifts of which the smaller is three times as likely.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: iid, mean: 50, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 1}]
monitors:
  value:
    model: {type: iid, mean: 50, sigma: 1}
    chart: {type: ewma, startup: true}
    design:
      arl0: 1000
      shift: [{size: 0.75, weight: 3}, {size: 2}]
