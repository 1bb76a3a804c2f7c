"""The CosmoSIS modules: ``xi_likelihood.py`` is the likelihood, and ``ccl_shear.py`` is a theory for it.

``xiplike cosmosis`` prints this folder. CosmoSIS loads each of the two by its path, so their imports are absolute. It
calls a module's ``setup`` once, and then its ``execute`` at each point. The modules of a pipeline pass their results on
in a *data block*, which holds named values in named *sections*.

``sections.py`` reads and writes such sections. ``signals.py`` makes the likelihood's arguments from them, and
``theory_vector.py`` finds the data's points in a pipeline's own ξ±.
"""
