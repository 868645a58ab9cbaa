"""Case files, tables and images in; results and checkpoints out."""
