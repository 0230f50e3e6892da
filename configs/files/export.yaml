# A spreadsheet's export, as it was saved: a title, a row of units, semicolons, decimal commas, and the
# date and time in two columns. All of that is recognised. The data is simulated, with an upset at
# sample 261, and runs through the night on which summer time ends.
version: 1
sources:
  oven:
    type: csv
    path: oven.csv
    time: [Datum, Zeit]
    timezone: Europe/Berlin   # puts the hour that comes twice in order
    missing: [-9999]          # besides the usual marks, such as Bad and #N/A
monitors:
  temperature:
    field: Temperatur
    baseline: {first: 200}
    design: {false_alarm_every: 30d}
