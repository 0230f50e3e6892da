# One chart whose limits are computed anew. The data is simulated: the fill weight is raised on purpose at
# sample 301, which raises no alarm, and there is one real upset, from sample 501 to 520.
sources:
  filler:
    type: simulate
    model: {type: iid, mean: 250, sigma: 1}
    fields: [weight]
    samples: 600
    shifts: [{at: 301, size: 8, unit: data}, {at: 501, until: 520, size: 4, unit: data}]
monitors:
  weight:
    unit: g
    baseline: {first: 100}       # of each stage
    stages: [301]                # or times, or the name of a column
    model: {type: iid}
    chart: {type: shewhart}
    design: {arl0: 2000}
