"""Runs in folders: writing, loading and resuming them."""
