"""From a job's files to a book, a market and scenarios, with every fault named."""
