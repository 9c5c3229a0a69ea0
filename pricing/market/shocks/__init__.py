"""What a scenario does to a market."""
