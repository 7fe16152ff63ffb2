"""The long-time limit of second order, and its secular part."""
