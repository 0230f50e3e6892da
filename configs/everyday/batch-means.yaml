# Means of batches of a fast tag. The batch doubles until neighbouring means are nearly independent. The
# data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.9], mean: 6, sigma: 0.05}
    fields: [pressure]
    samples: 8000
    shifts: {at: 7000, size: 2}
monitors:
  pressure:
    baseline: {first: 5000}
    chart: {type: batch_means}
    design:
      arl0: 2000  # counts samples, not batches
      engine: {type: simulation, precision: 0.01}
