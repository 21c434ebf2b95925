"""Input files, result files, exports, plots and the log. Private."""
