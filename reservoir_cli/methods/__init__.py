"""The built-in methods: a module or a package for each, named as on the command line."""
