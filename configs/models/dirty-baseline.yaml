# A baseline with upsets of its own. `spcflow design` lists what was set aside.
version: 1
sources:
  plant:
    type: simulate                    # simulated data
    model: {type: arima, phi: [0.5], mean: 50, sigma: 1}
    samples: 600
    shifts:
      - {at: 80, type: spike, size: 7}
      - {at: 250, size: 3}            # a level shift in the baseline
      - {at: 551, size: 2}            # the upset to catch
monitors:
  value:
    baseline: {first: 500, outliers: true}
