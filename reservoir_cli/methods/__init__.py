"""The plugin interface, and the built-in methods."""
