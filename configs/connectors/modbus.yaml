# Poll a Modbus TCP device. Needs the `modbus` extra.
version: 1
sources:
  oven:
    type: modbus
    host: ${MODBUS_HOST:-127.0.0.1}
    port: ${MODBUS_PORT:-502}
    unit: 1
    interval: 1s
    registers:
      temperature: {address: 0, type: int16, scale: 0.1}    # holding register 40001
      flow: {address: 1, type: float32, word_order: little}
      burner: {address: 0, table: coil}
monitors:
  temperature:
    when: {burner: true}
    model: {type: arima, phi: 0.5, mean: 180, sigma: 0.5}   # or learn it: baseline: {first: 600}
