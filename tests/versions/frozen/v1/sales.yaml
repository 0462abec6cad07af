name: sales
input:
  path: firms.csv
value: sales
dimensions:
  activity: {}
  size: {}
rules:
- rule: p_percent
  p: 10
