"""The model's features, one to a file, and the interface that they share with users' own."""
