# An exponentially weighted mean square: it rises when the spread grows or the level leaves its target. The
# data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [thickness]
    samples: 1200
    shifts: {at: 1100, type: variance, size: 4}
monitors:
  thickness:
    baseline: {first: 1000}
    chart: {type: ewms, lambda: 0.05, sides: upper}
    design:
      shift: {type: variance, size: 2}  # the run length to report: twice the variance
