# Montgomery and Mastrangelo's moving centre line. Its lambda comes from the baseline, by least squares.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 601
    model: {type: ima, lambda: 0.4, mean: 50, sigma: 1}
    samples: 700
    interval: 1m
    shifts: [{at: 601, size: 6}]
monitors:
  value:
    baseline: {first: 500}
    model: {type: ima}
    chart: {type: mcewma}
    design:
      false_alarm_every: 1d
      shift: {size: 4}
