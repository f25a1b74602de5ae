# A light load on two slow, long and lossy links. A frame needs 2 × (40 + 100) = 280 ms.
name: long-wires
directed: true
links:
  - {from: a, to: b, capacity: 250kbit, delay: 100ms, loss: 2%}
  - {from: b, to: c, capacity: 250kbit, delay: 100ms, loss: 2%}
sessions:
  - {name: probe, from: a, to: c, demand: 100kbit}
