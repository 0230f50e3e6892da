# Sample sooner when the chart is uneasy. A polled source (modbus, opcua, sql) follows the interval; this
# simulated one cannot, so the `interval` events are only advice.
sources:
  lab:
    type: simulate
    model: {type: arima, phi: [0.05], mean: 12, sigma: 0.2}
    fields: [moisture]
    samples: 330
    interval: 1h
    shifts: {at: 316, size: 2}
monitors:
  moisture:
    baseline: {first: 300}
    model: {type: arima, phi: [0.05]}     # hourly samples are nearly independent, but closer ones are not
    chart: {type: cusum}
    design: {false_alarm_every: 15d, shift: {size: 1}}
    intervals: {}                         # both designed; on average still once an hour
