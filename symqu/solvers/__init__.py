"""Solutions without sampling."""
