# The textbook individuals and moving range chart, with two run rules. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: iid, mean: 34, sigma: 0.5}
    fields: [viscosity]
    samples: 80
    shifts: {at: 66, size: 2}
monitors:
  viscosity:
    baseline: {first: 50}
    model: iid  # leave this out if the samples may be autocorrelated
    chart: {type: i_mr, limit: 3, rules: [nelson_2, nelson_5]}
    tolerance: {lower: 31, upper: 37}
