"""Inputs that are legal, judged against their neighbours and the other files. docs/checks.md has the rules."""
