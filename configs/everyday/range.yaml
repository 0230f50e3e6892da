# The textbook R chart. For its partner, change the type to xbar. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: iid, mean: 74, sigma: 0.01}
    fields: [diameter]
    samples: 250
    shifts: {at: 201, type: variance, size: 6}
monitors:
  diameter:
    baseline: {first: 125}
    subgroup: {size: 5}
    model: {type: iid}  # with a given limit, sigma is the mean range over d2
    chart: {type: range, limit: 3}
