"""What a format is, and the pieces to declare one with. Plain Python."""
