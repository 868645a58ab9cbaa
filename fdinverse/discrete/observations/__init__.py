"""The operator C and the data g on one mesh, with a file for each kind of data."""
