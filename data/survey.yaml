# A weighted business survey, in three linked tables. generate.py writes the fictitious data.
name: survey
input: {path: survey.csv, kind: microdata}
contributor: firm
weight: weight
values:   # a cell is hidden for all three, or for none
  turnover: {}
  employees: {}
  investment: {}
derived:
  turnover_per_head: {ratio: [turnover, employees], decimals: 1}
dimensions:
  activity: {hierarchy: activities.csv}
  location: {levels: [region, district]}
  size: {order: [0-9, 10-49, 50+]}
tables:
  - {name: activity_by_size, dimensions: [activity, size]}
  - {name: sector_by_district, dimensions: [activity, location], down_to: {activity: 1}}
  - {name: activity_by_region, dimensions: [activity, location], down_to: {location: region}}
rules:
  - {rule: p_percent, p: 10}
  - {rule: min_contributors, n: 3, margin: 10, weighted: false}
suppression: {insiders: full}
outputs:
  csv: true
  excel:
    title: Business survey
    source: Fictitious data
    headings:
      turnover: Turnover (thousands)
      employees: Employees
      investment: Investment (thousands)
      turnover_per_head: Turnover per head
  republish: protect
