"""Results: what a book's trades are worth in every scenario, and how that work is cut up."""
