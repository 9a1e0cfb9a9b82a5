"""A plant as linear equations in its state and its nonlinear terms, with bounds on their widths."""
