# Follow a log as it grows, through rotation and restarts. Runs until stopped. To feed it simulated data:
#   spcflow simulate -n 1000 -o configs/files/line.csv
version: 1
sources:
  line:
    type: csv                     # or jsonl
    path: ${LOG_FILE:-line.csv}   # need not exist yet
    follow: true
monitors:
  value:
    baseline: {first: 500}
    stale_after: 10m
