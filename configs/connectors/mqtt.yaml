# Watch MQTT topics, and publish the alarms to the same broker. Needs the `mqtt` extra.
#   mosquitto_pub -q 1 -t plant/line1/data -m '{"ts": "2026-03-01T12:00:00Z", "pump": {"bar": 2.1}}'
version: 1
sources:
  plant:
    type: mqtt
    host: ${MQTT_HOST:-127.0.0.1}
    port: ${MQTT_PORT:-1883}
    topic: plant/+/data
    time: ts                  # leave out to use the time of arrival
    # username: spcflow
    # password: ${MQTT_PASSWORD}
    # tls: {ca: plant-ca.pem}
monitors:
  pressure:
    field: pump.bar           # a JSON path; for bare numbers, the topic or its last levels
    by: topic                 # one monitor for each line
    baseline: {first: 200}
    stale_after: 5m
sinks:
  console: {type: console}
  broker:
    type: mqtt
    host: ${MQTT_HOST:-127.0.0.1}
    port: ${MQTT_PORT:-1883}
    topic: spcflow/{monitor}
