# One tag under each kind of model. Whatever a model leaves out is fitted to the baseline.
version: 1
sources:
  plant:
    type: simulate                    # simulated data, with an upset at sample 551
    model: {type: arima, phi: [0.9], theta: [0.5], mean: 50, sigma: 1}
    samples: 600
    shifts: [{at: 551, size: 4}]
defaults:
  field: value
  baseline: {first: 500}
monitors:
  chosen: {model: {type: auto}}
  by_order: {model: {type: arima, order: [1, 0, 1]}}
  on_target: {model: {type: arima, order: [1, 0, 1], mean: 50}}    # the mean is kept, the rest fitted
  wandering_level: {model: {type: ima}, design: {shift: {size: 4}}}
  wandering_mean: {model: {type: ar1_noise}}
