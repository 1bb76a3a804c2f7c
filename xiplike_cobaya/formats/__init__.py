"""Readers and writers of files. Each format has a module, or a few modules whose names begin alike.

Start at ``read.py``, which tells a file's format and hands the file to its reader. Every reader of two-point statistics
returns a ``Measurement``. ``lines.py`` opens text files, ``text.py`` finds the tables in them, and ``fits.py`` opens
FITS and HDF5 files.

These words stand throughout the folder:

- A *kind* is one statistic, such as "plus" for ξ⁺. A *family* holds the kinds that share their angles or bands, as ξ⁺
  and ξ⁻ do.
- A *series* is all the points of one kind and one pair of redshift bins.
- A point's *listed angle* is the one angle that a file gives for it, as opposed to the two edges of its bin.
- What a file *states* is written in the file. What is *given* comes from the user's options.
"""
