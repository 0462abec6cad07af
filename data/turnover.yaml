# Annual turnover, in thousands, by activity, location and size. generate.py writes the fictitious data.
name: turnover
input: {path: firms.csv, kind: microdata}
value: turnover
contributor: firm
dimensions:
  activity: {hierarchy: activities.csv}
  location: {levels: [region, district]}
  size: {}
rules:
  - {rule: p_percent, p: 10}
  - {rule: min_contributors, n: 3, margin: 10}
suppression: {insiders: full}   # no firm gets inside a rival's protection level
outputs: {republish: protect}   # a rerun cannot undo the table that went out before it
