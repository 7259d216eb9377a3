"""Motion-compensated prediction error in coding and frame-rate up-conversion."""
