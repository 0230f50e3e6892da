# Bounded feedback adjustment of a drifting molecular weight. The data is simulated, and nobody acts on the
# advice here, so `followed` is false. In a plant where operators do, leave it out.
sources:
  reactor:
    type: simulate
    model: {type: ima, lambda: 0.3, sigma: 20, mean: 2000}
    fields: [weight]
    samples: 40
monitors:
  weight:
    model: {type: ima, lambda: 0.3, sigma: 20}
    chart: {type: shewhart}      # watches the forecast errors
    design: {shift: {size: 5}}
    adjust:
      type: bounded              # or integral, or pi with `inertia`
      target: 2000
      gain: 1.2                  # one unit of catalyst feed raises the weight by 1.2
      bound: 25
      followed: false
