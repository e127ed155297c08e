"""Playback on a grid, where each call must cross the lines."""
