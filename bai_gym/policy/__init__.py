"""What an agent is: the protocol, ``Rule``, features for RL, and finding agents by name."""
