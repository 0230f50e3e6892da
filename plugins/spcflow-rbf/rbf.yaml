# The network chart on a simulated process. Install it first: pip install ./plugins/spcflow-rbf
# Then `spcflow run` this spec, or `spcflow compare` it to see how the chart ranks.
sources:
  plant:
    type: simulate
    model: {type: arima, phi: [0.5]}
    samples: 400
    shifts: {at: 381, size: 2}
monitors:
  value:
    model: {type: arima, phi: [0.5], mean: 0, sigma: 1}
    chart: {type: rbf}
    design:
      arl0: 370
      shift: {size: 2}
