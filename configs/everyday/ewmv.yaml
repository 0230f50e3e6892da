# A moving variance about a moving mean, for a tag whose level is free to wander. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: ima, lambda: 0.2, sigma: 1.5}
    fields: [level]
    samples: 1200
    shifts: {at: 1100, type: variance, size: 4}
monitors:
  level:
    baseline: {first: 1000}
    model: {type: ima}
    chart: {type: ewmv, lambda: 0.05, mean_lambda: 0.2}
