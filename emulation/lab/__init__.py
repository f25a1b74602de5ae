"""The Mininet lab. `process` runs outside its namespaces, and `supervisor` inside them."""
