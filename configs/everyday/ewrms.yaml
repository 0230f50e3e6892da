# The root of the weighted mean square, whose limits are standard deviations in the data's own units. The
# data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.6], mean: 50, sigma: 0.8}
    fields: [thickness]
    samples: 1200
    shifts: {at: 1100, type: variance, size: 4}
monitors:
  thickness:
    baseline: {first: 1000}
    chart: {type: ewrms}  # both sides: a sensor that sticks loses its spread
