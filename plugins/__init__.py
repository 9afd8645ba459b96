"""What goes into other systems. Nothing here imports numba or numpy."""
