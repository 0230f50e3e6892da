# Batch means weighted so that, under an autoregressive model, they are independent at any batch size. The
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
    model: {type: arima, order: [1, 0, 0]}
    chart: {type: batch_means, weighted: true, size: 30}
    design: {arl0: 10000}
