# The textbook X-bar and R chart. `xbar_s` has the standard deviation in place of the range. To see it:
#   spcflow plot configs/everyday/xbar-r.yaml -o chart.png
# The data is simulated.
version: 1
sources:
  plant:
    type: simulate
    model: {type: iid, mean: 74, sigma: 0.01}
    fields: [diameter]
    samples: 200
    shifts: {at: 166, size: 1.5}
monitors:
  diameter:
    unit: mm
    baseline: {first: 125}
    subgroup: {size: 5}  # or {by: lot}
    model: iid
    chart: {type: xbar_r, limit: 3}
