# The number of rejects in samples of 50, against a known standard. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: binomial, p: 0.08}
    fields: [rejects]
    size: 50
    samples: 100
    shifts: {at: 80, size: 0.15, unit: data}
monitors:
  rejects:
    size: 50
    model: {type: binomial, p: 0.08}
    chart: {type: np}
    design:
      shift: {size: 0.08, unit: data}  # the share of rejects doubles
