# Causes and actions for acknowledgements. The data is simulated.
#   spcflow run causes.yaml
#   spcflow ack causes.yaml bore --cause "Worn tool" --action "Changed the tool"
#   spcflow report --state causes.state
state: causes.state
causes: [Worn tool, Raw material, Set-up, Gauge fault, None found]
actions: [Changed the tool, Adjusted the machine, Held the lot, Recalibrated]

sources:
  line:
    type: simulate
    fields: [bore, length]
    samples: 1500
    interval: 2m
    shifts:
      - {field: bore, at: 601, until: 640, size: 3}
      - {field: length, at: 901, until: 930, size: -3}
      - {field: bore, at: 1201, until: 1250, size: 3}
defaults:
  baseline: {first: 400}
  design: {false_alarm_every: 30d}
monitors:
  bore:
  length:
