"""The book's rows, as trades that can be priced or as rejections."""
