"""All that imports numba. It is loaded only when a kernel is not in the cache."""
