"""Taking input, dtypes, axes, edges and the cache of constants."""
