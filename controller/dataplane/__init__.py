"""From decisions to meters, queues and next hops, and from counters back. No I/O, no Ryu."""
