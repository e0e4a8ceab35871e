"""Each family builds a graph, names its parameters and defines its measures."""
