"""What runs the science: the stages, their command lines, and the planning of their jobs."""
