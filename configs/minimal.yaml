# The least that a spec needs: a source, a field and a baseline. The data is simulated.
# Try `spcflow design configs/minimal.yaml`, then `spcflow run configs/minimal.yaml`.
sources:
  reactor:
    type: simulate               # for a file: {type: csv, path: reactor.csv, time: timestamp}
    model: {type: arima, phi: [0.8], theta: [0.3], mean: 17, sigma: 0.3}
    fields: [viscosity]
    samples: 700
    shifts: [{at: 651, size: 3}]

monitors:
  viscosity:                     # watches the field of the same name
    baseline: {first: 500}
    # Left out, so these apply:
    # model: {type: auto}
    # chart: {type: cusum}
    # design: {arl0: 370}
