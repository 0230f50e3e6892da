# The share of leaking cans in samples of 200, with Laney's correction, as the rate varies from lot to lot.
# The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: binomial, p: 0.1, dispersion: 2}
    fields: [leaks]
    size: 200
    samples: 160
    shifts: {at: 140, size: 0.12, unit: data}
monitors:
  leaks:
    baseline: {first: 100}
    size: 200  # or the column that holds each sample's size
    chart: {type: p, laney: true}
