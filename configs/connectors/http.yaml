# Take samples that other programs post, and keep the alarms in a file.
#   curl -d '{"weight": 500.2}' http://127.0.0.1:8085
version: 1
sources:
  scales:
    type: http
    listen: ${LISTEN:-8085}   # on loopback; any other address needs a token
    # token: ${PUSH_TOKEN}
    max_size: 256kB
monitors:
  weight:
    baseline: {first: 200}
sinks:
  console: {type: console}
  log: {type: jsonl, path: alarms.jsonl}
