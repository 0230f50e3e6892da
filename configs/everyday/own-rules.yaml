# One of Nelson's rules and one of the plant's own, with the limit designed around them, and warning limits.
# The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: iid, mean: 34, sigma: 0.5}
    fields: [viscosity]
    samples: 300
    shifts: {at: 270, size: 1.5}
monitors:
  viscosity:
    baseline: {first: 200}
    chart:
      type: shewhart
      warning: 2
      rules:
        - nelson_5
        - {m: 11, n: 11, name: long run on one side}
    design: {arl0: 370}
sinks:
  screen: {type: console, events: [raised, cleared, warning]}  # warnings go only where they are asked for
