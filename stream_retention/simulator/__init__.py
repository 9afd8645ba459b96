"""Seeded traffic drawn from the model, so that its true q and π are known."""
