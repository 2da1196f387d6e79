"""The true arms, drawing their rewards, one episode, and a batch of episodes."""
