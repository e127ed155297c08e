"""What a simulation is given: the network, the real outcome, outages and history."""
