"""One run of a job. `overnight.py` has its stages in order, and the other files do their work."""
