{
 "defaults": {
  "design": {
   "arl0": 25
  },
  "clear_after": 3
 },
 "monitors": {
  "flow": {
   "baseline": {
    "first": 100
   },
   "model": {
    "type": "arima",
    "order": [
     1,
     0,
     0
    ]
   }
  },
  "level": {
   "model": {
    "type": "arima",
    "phi": 0.5,
    "mean": 0,
    "sigma": 1
   }
  },
  "late": {
   "field": "flow",
   "baseline": {
    "first": 150
   },
   "model": "iid",
   "chart": "ewma"
  }
 },
 "sinks": {
  "file": {
   "type": "jsonl",
   "path": "events.jsonl"
  }
 },
 "sources": {
  "plant": {
   "type": "csv",
   "path": "plant.csv",
   "time": "time",
   "follow": true
  }
 }
}