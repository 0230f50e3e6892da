# A historian's export, with one value in each row. The data is simulated; TI_102 steps up at sample 141.
version: 1
sources:
  historian:
    type: csv
    path: historian.csv
    time: Timestamp
    tag: Tag            # names each row's field
    value: Value
    quality: Quality    # a value that is not good is missing
monitors:
  column:
    fields: ["TI_*"]
    baseline: {first: 100}
    design: {arl0: 2000}
