"""What a physicist writes down: Hamiltonians, environments and joint states."""
