"""One file for each format that holds histories, and the way to tell them apart."""
