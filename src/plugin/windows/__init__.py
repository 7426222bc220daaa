"""The panel and the plot. They change the scene only by running commands."""
