"""What a log says about the noise: the least factors on its ranges, and residuals."""
