"""Time-convolutionless equations beyond second order."""
