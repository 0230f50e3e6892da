# Capability indices with intervals that allow for autocorrelation. The data is simulated, and its mean moves
# at sample 701. `spcflow capability` sets the baseline's indices beside those of the monitored period.
sources:
  line:
    type: simulate
    model: {type: arima, phi: [0.8], mean: 74.002, sigma: 0.006}
    fields: [diameter]
    samples: 900
    shifts: [{at: 701, size: 0.035, unit: data}]
monitors:
  diameter:
    unit: mm
    baseline: {first: 500}
    tolerance: {lower: 73.95, upper: 74.05}
