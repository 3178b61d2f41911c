"""Making sure that a finished picture carries the mark, by painting whatever it lacks into its pixels."""
