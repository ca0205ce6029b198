"""The public studies, each a thin layer over the pipeline."""
