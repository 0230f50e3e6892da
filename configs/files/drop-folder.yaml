# Read each file that is dropped into a folder, once, in the order of the names. Runs until stopped.
# To feed it simulated data:
#   spcflow simulate -n 1000 -o configs/files/lot-1.csv
version: 1
sources:
  lab:
    type: csv                     # or jsonl, xlsx, parquet
    path: ${DROP_FOLDER:-.}/lot-*.csv
    follow: true
monitors:
  value:
    baseline: {first: 500}
