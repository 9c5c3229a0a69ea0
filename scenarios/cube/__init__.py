"""The cube on disk: its layout, and writing, reading and checking it."""
