name: t
input:
  path: input.csv
  kind: cells
value: patients
dimensions:
  ward: {}
  age: {}
rules:
- rule: small_count
  n: 3
