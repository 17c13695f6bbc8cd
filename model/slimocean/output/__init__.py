"""What a run writes, and the pictures drawn from it."""
