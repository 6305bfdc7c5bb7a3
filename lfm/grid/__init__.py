"""AC power flow and sensitivities on pandapower's model of the network."""
