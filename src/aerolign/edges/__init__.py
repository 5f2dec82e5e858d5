"""The default method: correlation of edges, the search, ties, fields and seamlines."""
