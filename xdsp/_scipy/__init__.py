"""Running the calls that other packages make of SciPy."""
