"""Matching with weights that change from shot to shot, and the graphs that it runs on."""
