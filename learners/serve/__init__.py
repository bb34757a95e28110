"""What a model gives out: predictions, explanations, its active set and exports."""
