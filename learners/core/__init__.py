"""What all learners share: their contract, losses, penalties, replay, and saved state."""
