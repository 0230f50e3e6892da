# Send each event to a syslog server.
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
  central_log:
    type: syslog
    host: ${SYSLOG_HOST:-127.0.0.1}
    port: ${SYSLOG_PORT:-514}
    protocol: tcp
    facility: local0
