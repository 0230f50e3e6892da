# The run lengths of a textbook MEWMA chart of four tags. Try 'spcflow design' on it.
monitors:
  mewma:
    fields: [a, b, c, d]
    joint: true
    model: {type: iid, mean: 0, sigma: 1}    # add 'correlation', or leave all three to a baseline
    chart: {type: mewma, lambda: 0.1}
    design:
      arl0: 200
      shift: [{size: 0.5}, {size: 1}, {size: 2}]
