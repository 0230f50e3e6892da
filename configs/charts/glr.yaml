# Vander Wiel's likelihood ratio on a process that wanders, with his kind of target.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 401
    model: {type: ima, lambda: 0.3, sigma: 1}
    samples: 500
    shifts: [{at: 401, size: 4}]
monitors:
  value:
    model: {type: ima, lambda: 0.3, sigma: 1}
    chart: {type: glr, window: 5}
    design:
      false_alarm: {probability: 0.02, within: 10}
      shift: {size: 3}
