# Monitor another program's output as it comes. With simulated data:
#   spcflow simulate -n 1000 | spcflow run configs/files/standard-input.yaml
version: 1
sources:
  pipe:
    type: csv        # or jsonl
    path: "-"
    follow: true     # keeps the monitors' state from run to run; without it each run starts afresh
monitors:
  value:
    baseline: {first: 500}
