"""From grants to loop-free routes, shares and paces, for the model and for switches."""
