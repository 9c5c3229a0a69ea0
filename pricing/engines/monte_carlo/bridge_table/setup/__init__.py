"""The Python that prepares an integral: it finds the groups and the table, and queues the kernels."""
