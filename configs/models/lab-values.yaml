# A skewed lab value that is logged with every batch but measured only for every fourth.
version: 1
sources:
  resin: {type: csv, path: resin.csv}   # simulated data, with a rise at batch 361
monitors:
  impurity:
    baseline: {first: 340}              # the hold is found here, and only new readings are charted
    transform: log
