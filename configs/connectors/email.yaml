# Send critical alarms by e-mail.
# The data is simulated, and runs until stopped. An upset at the start raises an alarm at once.
version: 1
sources:
  reactor:
    type: simulate
    model: {type: arima, phi: 0.5}
    fields: [viscosity]
    realtime: true
    interval: 1s
    history: 310
    shifts: [{at: 301, size: 4, until: 320}]
monitors:
  viscosity:
    baseline: {first: 300}
    design: {false_alarm_every: 30d}
    severity: critical
sinks:
  console: {type: console}
  shift_lead:
    type: email
    host: ${SMTP_HOST:-127.0.0.1}   # any other machine must offer STARTTLS
    port: ${SMTP_PORT:-25}
    # username: spcflow
    # password: ${SMTP_PASSWORD}
    from: spcflow@example.com
    to: [shift-lead@example.com]
    severity: critical
    events: [raised, stale]
