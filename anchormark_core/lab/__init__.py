"""Tools for pictures whose noise is known, and for looking at a mark: replay, calibration, diagnostics and plots."""
