"""The controller: its connections to agents, recovery from faults, sounding, bursts and sweeps."""
