"""The three papers' experiments, with our figures beside theirs."""
