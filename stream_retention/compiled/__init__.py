"""What kernels in every stage build on: the decorator, text columns, hashing and tables."""
