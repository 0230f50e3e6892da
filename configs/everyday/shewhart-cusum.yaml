# A CUSUM for small changes and a Shewhart chart for large ones, under one false-alarm rate. The data is
# simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [flow]
    samples: 700
    shifts: [{at: 560, type: spike, size: 4}, {at: 650, size: 1.5}]
monitors:
  flow:
    baseline: {first: 500}
    chart:
      type: combined
      charts:
        - {type: shewhart, limit: 3.5}  # kept
        - {type: cusum}  # its limit is set so that the pair meets the target
    design: {arl0: 370}
