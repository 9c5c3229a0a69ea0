"""The reverse stress: which move of a spot hurts most."""
