"""Jumps at waiting times, on a tree of no-jump propagators: what "mcwf" and "signed" share."""
