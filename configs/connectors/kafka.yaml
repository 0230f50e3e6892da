# One daemon that reads a Kafka topic and writes its alarms to another. Needs the `kafka` extra.
# A message with the key pump1 and the value {"ts": "2026-03-01T12:00:00Z", "bar": 2.1} feeds pump1/bar.
version: 1
sources:
  plant:
    type: kafka
    brokers: ${KAFKA_BROKERS:-127.0.0.1:9092}
    topic: plant
    # dead_letter_topic: plant-unreadable
    # tls: {ca: plant-ca.pem}
    # username: spcflow
    # password: ${KAFKA_PASSWORD}
    # mechanism: scram-sha-512
monitors:
  pressure:
    fields: ["pump*/bar"]     # one monitor for each key
    baseline: {first: 200}
sinks:
  console: {type: console}
  topic:
    type: kafka
    brokers: ${KAFKA_BROKERS:-127.0.0.1:9092}
    topic: spcflow-events
