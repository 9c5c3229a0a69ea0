"""What the numerical engines share: one trade as a problem, and Greeks from bumped prices."""
