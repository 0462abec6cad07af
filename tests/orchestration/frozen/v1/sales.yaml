name: sales
input: {path: firms.csv}
value: sales
contributor: firm
dimensions: {trade: {}, area: {}}
rules: [{rule: p_percent, p: 10}]
