"""The paper's slotted model of a network."""
