# A viscosity that a controller holds on target with catalyst. The adjustments hide an upset in the
# viscosity itself, so the model takes their effect out and the chart watches the disturbance.
version: 1
sources:
  resin: {type: csv, path: resin.csv}   # simulated data, with a drop at batch 350
monitors:
  viscosity:
    baseline: {first: 300}
    model:
      type: ima
      inputs:
        catalyst: {lags: [1]}           # each adjustment acts on the next batch
    design:
      shift: {size: 4}                  # the forecast soon absorbs a smaller step
