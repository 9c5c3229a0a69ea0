"""Where a cube lives: a folder or a prefix on S3, with its lock and the swap that replaces it."""
