"""The likelihood of DES Y3's shear ratios, as a Cobaya component. `surveys/shear_ratios.py` predicts the ratios."""

import logging
from copy import deepcopy
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Provider

from ...analysis.options import require_sample_name
from ...analysis.request import Request
from ...arrays import Array
from ...batches import stacked
from ...errors import InputError
from ...files import named
from ...spectra.galaxies import Spectra
from ...spectra.tracers import Lens, Source, prefixed
from ...surveys import des_y3_published as des
from ...surveys.nuisance import params_in
from ...surveys.release import PublicFile, option_of
from ...surveys.shear_ratios import ShearRatios
from .client import Client
from .component import stopping
from .priors import fixed_parameters
from .releases import Installed, without_idle_tatt

logger = logging.getLogger(__name__)


class DESY3ShearRatios(Installed, Likelihood):
    """The nine shear ratios of DES Y3 (Sánchez et al. 2022), which its published cosmic shear includes.

    Name it beside `DESY3PublishedExact` or `DESY3PublishedGaussian`, whose parameters and options `path` and `sample`
    it shares. It adds ``b_i``, ``dz_lens_i``, ``stretch_lens_i`` and ``mag_i`` of three lens bins, and gives −χ²/2.

    Examples
    --------
    >>> xl.DESY3ShearRatios.get_defaults()["params"]["mag_3"]["value"]
    1.76
    """

    _release = des.DES_Y3_PUBLISHED
    _at_resume_prefer_new = [*Likelihood._at_resume_prefer_new, "path", "speed"]  # noqa: RUF012
    _takes_shared_values = True  # see steps.py
    sample: str | None

    @classmethod
    def get_class_options(cls, input_options: Any = None) -> dict[str, Any]:
        """The defaults are made here and not in a YAML file, since the parameters' names depend on the `sample`."""
        sample = (input_options or {}).get("sample")
        with stopping(logger):
            require_sample_name(sample)
        of_sources = without_idle_tatt(cls._release.params_of(sample), sample)
        of_lenses = params_in(sample, des.RATIO_PARAMS)
        options = {"path": None, "sample": None, "batched": True, "speed": 1000, "stop_at_error": True}
        return deepcopy(options | {"params": of_sources | of_lenses})

    @classmethod
    def _downloads(cls) -> list[PublicFile]:
        return [des.RATIOS, des.SOURCES, des.LENSES]

    def initialize(self) -> None:
        """Read the ratios and the n(z), and work out what to ask of the theory."""
        with stopping(self.log):
            ratio_file, source_file, lens_file = (option_of(file, self._folder) for file in self._downloads())
            self.ratios = ShearRatios(ratio_file, des.EDGES_DEG, des.RATIO_RANGES_ARCMIN)
            nz = des.redshifts(source_file)
            lens_nz = des.redshifts(lens_file)[: self.ratios.lenses]

        self._spins = (Source.spin,) * len(nz) + (Lens.spin,) * len(lens_nz)
        self._calibration_names = [prefixed(self.sample, f"m_{number}") for number in range(1, len(nz) + 1)]
        request = Request(
            lmax=self.ratios.lmax,
            spins=self._spins,
            sample=self.sample,
            nz=nz,
            lens_nz=lens_nz,
            published=dict(self._release.model),
            observe=self._whitened,
        )
        self._client = Client(request)

    def get_requirements(self) -> dict[str, Any]:
        return self._client.requirements

    def initialize_with_provider(self, provider: Provider) -> None:
        """Connect to the theory, whose redshift bins must be those of the ratios."""
        super().initialize_with_provider(provider)
        fixed = fixed_parameters(provider.model.parameterization, [self.sample])
        with stopping(self.log), named("nz"):
            _, spins = self._client.connect(self._client.theory_of(provider), fixed)
            if spins != self._spins:
                raise InputError(
                    f"the theory has {spins.count(Source.spin)} bins of sources and {spins.count(Lens.spin)} of lenses "
                    "for this sample, and the shear ratios are of 4 and 3. Leave nz and lens_nz out, or give the DES "
                    "likelihoods a name of their own, as in sample: des."
                )

    def predict(self, **values: Any) -> Array:
        """``ratio[..., k]`` at the run's current point, where this likelihood's parameters have these `values`."""
        m = stacked([np.asarray(values.get(name, 0), float) for name in self._calibration_names], -1)
        return self.ratios.predict(self._client.spectra(values).e_modes, 1 + m)

    def logp(self, _derived: dict | None = None, **values: Any) -> Any:
        chi2 = self.ratios.residuals.chi2(self.predict(**values))
        return -chi2 / 2

    def _whitened(self, spectra: Spectra) -> Array:
        """The ratios' residuals under these `spectra`, in units of the errors. An emulator is judged by them."""
        return self.ratios.residuals(self.ratios.predict(spectra.e_modes))
