# The Western Electric rules on the forecast errors. At 3 sigma they give a false signal every 92 samples.
# The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [temperature]
    samples: 600
    shifts: {at: 550, size: 2.5}
monitors:
  temperature:
    baseline: {first: 500}
    chart: {type: shewhart, limit: 3, rules: western_electric}  # or nelson
