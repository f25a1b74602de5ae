# Needs --plugin examples/plugin.py for its utility.
name: own-utility
directed: true
links:
  - {from: a, to: b, capacity: 4Mbit}
  - {from: b, to: c, capacity: 4Mbit}
sessions:
  - {name: long, from: a, to: c}
  - {name: short, from: b, to: c, utility: saturating, weight: 3}
