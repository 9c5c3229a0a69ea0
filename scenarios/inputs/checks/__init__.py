"""Checks for inputs that are legal, but do not fit the rest. docs/reference/checks.md has their rules."""
