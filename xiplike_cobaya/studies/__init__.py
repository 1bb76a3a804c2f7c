"""The questions that the commands answer: `check`, `impact`, `forecast`, `coverage` and `tension`.

Each has the module of its name. None of them knows Cobaya.
"""
