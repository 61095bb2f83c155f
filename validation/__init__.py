"""Long simulations that check calibration. Each judges its own result, and none is a unit test."""
