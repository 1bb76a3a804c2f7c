"""The observed sky: mask, survey, data points, kernels, transforms, measuring and simulating."""
