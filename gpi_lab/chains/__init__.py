"""The Markov chain of a policy: its long run, its visits and its episodes."""
