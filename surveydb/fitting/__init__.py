"""One solver for calibration, capped raking, response propensity and regression."""
