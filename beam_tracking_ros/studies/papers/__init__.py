"""A folder for each paper: its experiment, and the baselines that it compares with."""
