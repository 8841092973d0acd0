"""The agent: a server that owns one radio, and does that node's signal processing."""
