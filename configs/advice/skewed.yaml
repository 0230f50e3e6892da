# Capability of a skewed characteristic. The data is simulated: a runout is the size of an error that has
# either sign, so it is folded normal. `spcflow capability` finds that, and uses its percentiles.
sources:
  lathe:
    type: simulate
    model: {type: iid, mean: 4, sigma: 6}
    fields: [offset]
    samples: 4000
    derived: {runout: abs(offset)}
monitors:
  runout:
    unit: µm
    baseline: {first: 3000}
    model: {type: iid}
    tolerance: {upper: 22}
