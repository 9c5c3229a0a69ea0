"""Legal inputs, judged against their neighbours and the other files. docs/reference/checks.md has the rules."""
