# Monthly payroll, in thousands, by activity and location. definitions.py publishes one table for each `month`.
name: payroll
input: {path: payroll.csv, kind: microdata}
value: payroll
contributor: firm
dimensions:
  activity: {hierarchy: activities.csv}
  location: {levels: [region, district]}
rules:
  - {rule: p_percent, p: 10}
  - {rule: min_contributors, n: 3, margin: 10}
suppression: {insiders: full}   # no firm gets inside a rival's protection level
outputs: {republish: protect}   # a rerun cannot undo the table that went out before it
