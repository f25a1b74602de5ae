format: 1
name: stored
directed: false
unit: 1.5Mbit
nodes:
  - a
  - b
  - c
links:
  - {from: a, to: b, capacity: 2Mbit}
  - {from: b, to: c, capacity: 1Mbit}
sessions:
  - {name: long, from: a, to: c, weight: 2.0, paths: [[a, b, c]]}
  - {name: short, from: b, to: c, utility: {fair: 2.0}, demand: 2Mbit}
events:
  - {at: 1s, link: [a, b], capacity: 1Mbit}
