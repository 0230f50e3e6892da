# A small step that hides under a large daily cycle.
version: 1
sources:
  plant:
    type: simulate                    # simulated hourly data, with an upset at sample 701
    model:
      type: arima
      phi: [0.5]
      mean: 20
      sigma: 0.3
      season: {period: 1d, cos: [-4, 1], sin: [-2, 0]}
    interval: 1h
    samples: 750
    shifts: [{at: 701, size: 1, unit: data}]
monitors:
  value:
    baseline: {first: 672}            # four weeks
    model: {type: auto, season: 1d}   # or the number of samples in a cycle, 24
