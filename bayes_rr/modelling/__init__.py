"""A family's structure, the data and the options, made into one problem."""
