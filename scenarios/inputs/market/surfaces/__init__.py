"""Vol surfaces, from quotes as they come to strikes and vols."""
