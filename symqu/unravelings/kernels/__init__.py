"""Compiled inner loops. They see plain arrays, hold no lock and keep no state."""
