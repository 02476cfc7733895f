"""From a mesh and a list of plugins to checked fields, terms and constraints."""
