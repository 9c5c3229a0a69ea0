"""Reading any file or DataFrame as a table of typed columns. It knows nothing of finance."""
