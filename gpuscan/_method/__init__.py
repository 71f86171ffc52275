"""The mathematics of one series, in NumPy. It is the reference for every engine."""
