# Send each event to a chat service. Needs the `chat` extra.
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
  chat:
    type: apprise
    url: ${APPRISE_URL:-json://127.0.0.1:8000/chat}   # or slack://..., tgram://..., ntfy://...
