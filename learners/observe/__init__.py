"""What is recorded about a model while it learns: metrics, and the history of its active set."""
