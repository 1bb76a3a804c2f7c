"""The questions that the commands answer: `check`, `impact`, `forecast`, `coverage` and `tension`.

Each study has the module of its name, and none of them knows Cobaya. `impact` is helped by ``draws.py`` and
``folder.py``, and `forecast` by ``forecaster.py`` and ``linear.py``.
"""
