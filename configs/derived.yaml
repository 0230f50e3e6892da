# Fields worked out from others. The data is simulated: both pressures wander, and a filter between them clogs.
version: 1

sources:
  plant:
    type: csv
    path: files/filter.csv
    derived:
      dp: "{Inlet pressure} - {Outlet pressure}"
      flow: "rate(total)"           # the meter's rise in an hour
      resistance: "1000 * dp / flow^2"
      running: "flow > 5"

monitors:
  resistance:
    baseline: {first: 200}
    when: {running: true}
    design: {false_alarm_every: 30d}
