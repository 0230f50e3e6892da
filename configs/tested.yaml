# A spec for a live source, with tests that need no broker: spcflow test configs/tested.yaml
version: 1
sources:
  plant:
    type: mqtt
    host: 127.0.0.1
    topic: plant/reactor
monitors:
  viscosity:
    unit: cP
    baseline: {first: 200}
    design: {arl0: 2000, shift: {size: 3}}
tests:
  quiet when healthy:
    data: tested.csv                  # simulated, with no upset
    expect: {max_alarms: 1}
  catches a step and lets it go:
    data: tested.csv
    shift: {at: 301, until: 340, size: 3, unit: data}
    expect:
      - {alarm_within: 5, direction: up}
      - {from: 381, max_alarms: 0}
