# Lu and Reynolds's scheme f for the mean and the variance together: Shewhart charts of the forecasts and of
# the residuals. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: ar1_noise, phi: 0.4, psi: 0.9, mean: 80, process_sigma: 2}
    fields: [strength]
    samples: 300
    shifts:
      - {at: 100, until: 130, size: 2}
      - {at: 250, type: variance, size: 4, through: mean}
monitors:
  strength:
    model: {type: ar1_noise, phi: 0.4, psi: 0.9, mean: 80, process_sigma: 2}
    chart:
      type: combined
      charts:
        - {type: common_cause}
        - {type: shewhart}
    design:
      arl0: 370.4
      start: steady
      engine: {type: simulation, precision: 0.01}  # quicker than the default, 0.003
