"""Making a copy of a master for each buyer."""
