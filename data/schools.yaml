# Test results by school and group of pupils, as counts and percentages. generate.py writes the fictitious data.
name: schools
input: {path: schools.csv, kind: cells}
values:
  pupils: {}
derived:
  percent: {share: pupils, of: result, decimals: 1}
dimensions:
  location: {levels: [district, school], labels: school_names.csv}
  group:
    total: All students
    breakdowns:
      sex: [Female, Male]
      language: [English, Spanish, Other language]
      income: {codes: [Low income], complete: false}   # the other pupils have no row, and are protected all the same
  result: {order: [Below, Meets, Exceeds]}
rules:
  - {rule: small_count, n: 11, zeros: true}   # hide 0 to 10
outputs:
  csv: true
  excel: {title: Test results by school, source: Fictitious data, headings: {pupils: Pupils, percent: "% of group"}}
  republish: protect
  approval: required
