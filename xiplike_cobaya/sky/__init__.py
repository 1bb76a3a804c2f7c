"""The observed sky: mask, survey, data points, kernels, transforms, measuring and simulating.

Start with `survey` and `points`, which hold what a user describes. `filters` says what a statistic is, `fields` how
fields and points are sorted for the model, and `estimators` how a statistic is measured behind a mask.
"""
