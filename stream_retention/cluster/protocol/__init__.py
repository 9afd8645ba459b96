"""What a group's processes tell each other, and what follows from it."""
