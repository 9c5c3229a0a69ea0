"""Trades whose value follows from the quotes alone, whatever the model and the engine."""
