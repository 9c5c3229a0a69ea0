"""The job file, and the choices of one run."""
