name: t
input:
  path: input.csv
value: sales
dimensions:
  land: {}
  town: {}
  trade: {}
tables:
- - land
  - trade
- - town
rules:
- rule: p_percent
  p: 10
