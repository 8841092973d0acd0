"""What passes between a controller and its agents: messages, and the keys that protect them."""
