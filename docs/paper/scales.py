"""Which multipoles and wavenumbers the correlation functions draw on."""

import numpy as np
from matplotlib.figure import Figure

from xiplike_cobaya.sky.kernels import full_sky_kernel
from xiplike_cobaya.sky.points import AngularBin
from xiplike_cobaya.spectra.limber import Sources
from xiplike_cobaya.spectra.matter import Recipe
from xiplike_cobaya.spectra.shear import Universe

from .setups import COSMOLOGY, LARGE, MIDDLE, NZ, SMALL, Setups, label, panels


def weights(kind: str, theta_deg: tuple[float, float], lmax: int) -> np.ndarray:
    return (2 * np.arange(lmax + 1) + 1) * full_sky_kernel(AngularBin(kind, theta_deg), lmax)


def kernels(setups: Setups) -> Figure:
    figure, (axes,) = panels(1, 2, sharey=True)
    for panel, kind, title in zip(axes, ("plus", "minus"), (r"$\xi^+$", r"$\xi^-$"), strict=True):
        for theta in (SMALL, MIDDLE, LARGE):
            kernel = weights(kind, theta, 767) / np.abs(weights(kind, theta, 767)).max()
            panel.semilogx(np.arange(2, 768), kernel[2:], label=label(theta))
            print(f"{kind} {label(theta)}: at most {np.abs(kernel[:21]).max():.3f} of the peak up to ℓ = 20")
        panel.set(title=title, xlabel="ℓ")
    axes[0].set_ylabel(r"$(2\ell + 1) K_\ell$ over its peak")
    axes[1].legend(frameon=False)
    return figure


def nonlinear_share(setups: Setups) -> Figure:
    full, linear = (Universe(Sources(NZ[4:]), COSMOLOGY, Recipe(nonlinear=name)) for name in ("halofit", "linear"))
    k_nl, lmax = full.nonlinear_wavenumber(), 50_000
    spectra = [cl[:, 0, 0] for cl in (full.cl(lmax), linear.cl(lmax), full.cl(lmax, k_min=k_nl))]
    for theta in (SMALL, (1, 2), MIDDLE, LARGE):
        total, in_linear_theory, small = np.dot(spectra, weights("plus", theta, lmax))
        print(
            f"{label(theta)}: {small / total:.1%} from k > {k_nl:.3f}/Mpc;"
            f" linear theory gives {in_linear_theory / total:.1%}"
        )
    theta = np.geomspace(0.03, 8, 90)
    total, in_linear_theory, small = np.dot(
        spectra, np.transpose([weights("plus", (t / 1.05, t * 1.05), lmax) for t in theta])
    )
    figure, ((axes,),) = panels(1, 1)
    figure.set_figwidth(6.5)
    axes.loglog(theta, total, "k", label="Non-linear power")
    axes.loglog(theta, in_linear_theory, "k:", label="Linear power")
    axes.loglog(theta, total - small, "C3", label=f"k < {k_nl:.2f}/Mpc")
    axes.loglog(theta, np.where(small > 0, small, np.nan), "C0", label=f"k > {k_nl:.2f}/Mpc")
    axes.loglog(theta, np.where(small < 0, -small, np.nan), "C0--", label="The same, negative")
    axes.set(xlabel="θ in degrees", ylabel=r"$\xi^+_{55}$", ylim=(1e-9, None))
    axes.legend(frameon=False, fontsize=9)
    return figure
