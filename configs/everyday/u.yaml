# Flaws for each square metre of cloth, watching for a rise only. The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: poisson, rate: 1.4}
    fields: [flaws]
    size: 12.5
    samples: 100
    shifts: {at: 80, size: 1.4, unit: data}
monitors:
  flaws:
    baseline: {first: 50}
    size: 12.5  # square metres inspected; or the column that holds them
    chart: {type: u, sides: upper}
