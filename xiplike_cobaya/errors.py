"""The package's exceptions. Each message names the cause and the remedy."""


class InputError(ValueError):
    """An argument, an option or a file cannot be used as given."""


class MissingFileError(InputError, FileNotFoundError):
    """An input file does not exist."""


class ConvergenceError(RuntimeError):
    """An iteration ended without reaching its tolerance."""


class CosmologyError(RuntimeError):
    """CCL or CAMB cannot compute this cosmology. A sampler rejects the point and goes on."""
