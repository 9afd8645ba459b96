"""What the three middlewares share. Private."""
