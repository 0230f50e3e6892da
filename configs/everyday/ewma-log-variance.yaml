# An EWMA of the logs of the squared residuals, watching for an instrument that grows noisy. The data is
# simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: ar1_noise, phi: 0.8, psi: 0.5, mean: 80, process_sigma: 2}
    fields: [moisture]
    samples: 1200
    shifts: {at: 1100, type: variance, size: 3, through: noise}
monitors:
  moisture:
    baseline: {first: 1000}
    model: {type: ar1_noise}
    chart: {type: ewma_log_variance, lambda: 0.2}
    design:
      shift: {type: variance, size: 2, through: noise}  # or through: mean
