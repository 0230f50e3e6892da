# The textbook chart of the flaws on each circuit board. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: poisson, rate: 20}
    fields: [flaws]
    samples: 100
    shifts: {at: 80, size: 3}
monitors:
  flaws:
    baseline: {first: 50}
    chart: {type: c, limit: 3}
