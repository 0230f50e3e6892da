# Subgroup variances, against a probability limit that allows for correlation within a subgroup. The data is
# simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.5], mean: 10, sigma: 1}
    fields: [force]
    samples: 500
    shifts: {at: 401, type: variance, size: 5}
monitors:
  force:
    model: {type: arima, phi: [0.5], mean: 10, sigma: 1}
    subgroup: {size: 5, apart: true}  # take the subgroups as independent of each other
    chart: {type: variance, sides: upper}
    design: {arl0: 200}
