"""The methods that turn an equation into trajectories. They compute with arrays only."""
