"""Map files and result files."""
