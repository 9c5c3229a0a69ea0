"""A book and its market, once they have been read: what is to be valued. It knows no files."""
