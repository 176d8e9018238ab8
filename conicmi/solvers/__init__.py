"""The inclusion, the methods that solve it, and the judge of termination."""
