"""From parameters to log p in batches, and all that follows from log p: the best fit, the Fisher matrix and the draws.

Start reading at `posterior`, which is what a user calls. Then read `pipeline`, which computes the likelihoods.
"""
