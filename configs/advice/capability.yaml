# Capability indices with intervals that allow for autocorrelation. The data is simulated.
# `spcflow design` prints them, and `spcflow report` shows them.
sources:
  line:
    type: simulate
    model: {type: arima, phi: [0.8], mean: 74.002, sigma: 0.006}
    fields: [diameter]
    samples: 600
monitors:
  diameter:
    unit: mm
    baseline: {first: 500}
    tolerance: {lower: 73.95, upper: 74.05}
