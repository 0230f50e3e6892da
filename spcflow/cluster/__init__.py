"""The same monitors on many machines: forwarders, Kafka, and workers on Quix Streams."""
