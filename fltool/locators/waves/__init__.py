"""Location from travelling waves: `wave`, our own fit, and `wave-tree`, the method of Galvez and Abur."""
