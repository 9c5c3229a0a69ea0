"""Runs as Prefect flows: recorded on a server, and served every night."""

import os

# Prefect reads these when it is imported, so they are set before any file of this folder can import it.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
# Without this, it prints each event that is not sent.
os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
