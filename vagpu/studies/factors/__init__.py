"""Factor grids for the Alternative Methodology, made by projecting its nodes."""
