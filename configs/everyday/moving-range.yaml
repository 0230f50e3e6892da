# The textbook pair of an individuals chart and a moving-range chart. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: iid, mean: 34, sigma: 0.5}
    fields: [viscosity]
    samples: 160
    shifts: {at: 140, type: variance, size: 6}
monitors:
  individuals:
    field: viscosity
    baseline: {first: 100}
    model: {type: iid}  # with a given limit, sigma comes from the moving ranges
    chart: {type: shewhart, limit: 3}
  ranges:
    field: viscosity
    baseline: {first: 100}
    model: {type: iid}
    chart: {type: moving_range, limit: 3}
